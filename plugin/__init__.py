"""Everything but the dock. Imports run algorithms -> inventory -> formats -> totals -> core."""
