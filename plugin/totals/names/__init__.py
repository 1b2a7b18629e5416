"""Which regions a table's codes and names stand for."""
