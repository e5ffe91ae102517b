"""Data sets, and the DATA step that makes them, by SAS's own rules."""
