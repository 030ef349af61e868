"""What a run is compared with: the generators alone, and the best that any controller can do."""
