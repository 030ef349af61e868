"""Fleets from tables, a row for each load."""
