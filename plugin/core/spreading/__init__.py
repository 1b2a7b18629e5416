"""The allocation matrix, and the way from it to fields: weights, shares and totals."""
