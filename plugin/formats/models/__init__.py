"""The files that transport models and archives read and write."""

FORMATS = {
    "cf": ".nc",
    "hemco": ".nc",
    "wrfchem": ".nc",
    "islscp-csv": ".csv",
    "islscp-asc": ".asc",
    "giss": ".txt",
    "ndp058": ".txt",
}
"""With the end of the name that a file gets if the user gives it none."""
