"""Any input as a table whose rows can be read by range."""
