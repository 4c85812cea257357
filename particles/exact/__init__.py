"""The reference method, with one hiring or firing a step."""
