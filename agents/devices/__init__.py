"""What stands between a load's decision and the power that it really gives up."""
