"""The unit in which time is counted."""

# Time is an integer count of instants, so that clocks never drift apart by rounding.
INSTANTS_PER_TICK = 1000
