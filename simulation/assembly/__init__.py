"""Turns a scenario into the parts of a run, and checks that it fits."""
