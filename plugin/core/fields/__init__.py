"""What happens to gridded emissions: other grids, time steps and layers."""
