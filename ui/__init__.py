"""What QGIS shows: the menu and the dock."""
