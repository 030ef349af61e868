"""A grid of buses, lines and machines, on which each load sees its own frequency."""
