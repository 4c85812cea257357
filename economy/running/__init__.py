"""What any solver's run needs: driving it, threads, progress, Ctrl-C, and why it failed."""
