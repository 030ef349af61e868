"""Readers of tables, fleets, graphs and recordings, as people really save them."""
