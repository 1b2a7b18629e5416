"""How good a map is: uncertainty, comparison, and sums by latitude or by person."""
