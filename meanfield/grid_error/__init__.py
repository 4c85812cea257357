"""Finding out whether a run's grid is fine enough, from the same run on other grids."""
