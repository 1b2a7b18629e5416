"""What the dock works on, without any widget."""
