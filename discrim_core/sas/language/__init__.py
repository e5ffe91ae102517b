"""The text of a SAS program: its statements, macros, steps and options. Nothing here touches data."""
