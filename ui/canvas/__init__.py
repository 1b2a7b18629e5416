"""What the dock draws and does on the map."""
