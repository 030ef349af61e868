"""The DataFrames of a result."""
