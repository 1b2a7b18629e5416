"""What leaves the dock: runs, commands, recipes and weights tables."""
