"""Checking a formula that a user claims: `agglo verify --claim`."""
