"""Patterned stationary states of the mean field, their stability and their branches."""
