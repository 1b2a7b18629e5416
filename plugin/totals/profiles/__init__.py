"""The tables of time and height profiles, and of latitude bands."""
