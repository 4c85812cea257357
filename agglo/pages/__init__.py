"""Whole pages from templates: the HTML report and the replication."""
