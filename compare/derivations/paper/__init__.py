"""Checking the paper's derivations and this project's own: `agglo verify`."""
