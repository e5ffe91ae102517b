"""What users bring from SAS: programs and saved rules."""
