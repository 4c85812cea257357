"""Quantities that are measured on one result."""
