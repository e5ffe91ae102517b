"""Spreadsheets as tables."""
