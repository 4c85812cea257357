"""From anything that was computed to its figure: what to show is settled here, and drawn below."""
