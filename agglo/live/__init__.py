"""The lab: both solvers live, as a widget for notebooks and for a local page."""
