"""The SimPy engine: a process for the grid, for each load and for each slow device."""
