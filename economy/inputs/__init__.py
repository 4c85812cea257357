"""From what users type and save to a valid scenario and its start."""
