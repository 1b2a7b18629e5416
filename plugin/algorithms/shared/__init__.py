"""The parameters and steps that a group of algorithms share."""
