"""The files that transport models and archives read and write."""

FORMATS = ("cf", "hemco", "wrfchem", "islscp-csv", "islscp-asc", "giss", "ndp058")
