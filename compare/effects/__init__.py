"""The effect of a scenario's changes: paired runs with and without them, in both solvers."""
