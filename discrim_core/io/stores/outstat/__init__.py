"""SAS's OUTSTAT= tables."""
