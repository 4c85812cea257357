"""Whether particles and mean field agree, and why not."""
