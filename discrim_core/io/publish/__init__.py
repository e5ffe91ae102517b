"""Building an output out of sight, and showing it only when it is whole."""
