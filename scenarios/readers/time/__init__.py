"""Time as tables write it: the one clock that recordings, series and fleets share."""
