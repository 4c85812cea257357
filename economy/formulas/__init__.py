"""A user's formula: from text to a checked, compiled curve. Nothing here knows the model."""
