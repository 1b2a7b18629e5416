"""The Processing provider, and the bridge between QGIS layers and the core."""
