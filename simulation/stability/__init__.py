"""The loop as a matrix, and the limits of its gain."""
