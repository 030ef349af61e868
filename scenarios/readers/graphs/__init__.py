"""Graphs from files and from networkx, and how their nodes meet the loads."""
