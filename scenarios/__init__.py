"""Scenarios: their schema, the built-in ones, and readers of the files that they name."""
