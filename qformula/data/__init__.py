"""Any table in; checked columns and the rows in use out. Nothing here knows formulas."""
