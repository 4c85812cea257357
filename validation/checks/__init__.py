"""A module for each method. Each has `CHECKS`, a `Check` by name."""
