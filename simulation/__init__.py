"""Loadside: flexible loads that hold a power grid's frequency."""
