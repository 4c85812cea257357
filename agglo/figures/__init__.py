"""Matplotlib figures. They draw results, and compute none."""
