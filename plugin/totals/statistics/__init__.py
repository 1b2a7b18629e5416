"""Totals from statistics: factors, splitting, gap filling and landfills."""
