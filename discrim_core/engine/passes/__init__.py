"""The passes over a table's rows. Each is one value, which `running.py` runs."""
