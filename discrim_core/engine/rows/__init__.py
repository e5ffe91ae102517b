"""From a table to blocks of rows."""
