"""The compiled loops behind `stats.search`. They see points that are whitened already, so distances are Euclidean."""
