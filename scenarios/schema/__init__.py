"""A scenario's settings: their schema, overrides, errors and files."""
