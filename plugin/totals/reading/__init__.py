"""From a table in its publisher's layout to totals."""
