"""PostgreSQL, SQLite and DuckDB, behind one kind of connection."""
