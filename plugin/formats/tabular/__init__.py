"""Table files: delimited text and workbooks. `tables` is the way in."""
