"""Series of runs that are held against a prediction."""
