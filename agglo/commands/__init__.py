"""The commands. Each checks its input before it loads the solvers, which take seconds."""
