"""Runs that judge an inventory: uncertainty, comparison and emissions per person."""
