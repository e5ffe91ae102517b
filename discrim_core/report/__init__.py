"""The listing and the HTML report, made from the results alone."""
