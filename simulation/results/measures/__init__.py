"""What is measured of a run as its ticks pass, and the scales that it is judged against."""
