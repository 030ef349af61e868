"""The power system: one frequency, its generating units and what disturbs them."""
