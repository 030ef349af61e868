"""Tables as people save them: the one reader that fleets, graphs, series and recordings use."""
