"""Grids, regions and their exact coverage. `kernel` is the heart."""
