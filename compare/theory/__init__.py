"""What follows from a scenario with no run: uniform states, their waves, and negative bands."""
