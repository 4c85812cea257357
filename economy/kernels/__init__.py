"""How this project compiles a function, and the arithmetic that compiled code shares."""
