"""The matrix and the weights as tables, and as the dock edits them."""
