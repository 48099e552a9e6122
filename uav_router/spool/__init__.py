"""Files on disk while they are under way, so that a restart of either end loses none."""
