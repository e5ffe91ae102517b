"""Exact searches among the training rows.

An `index` gives the blocks that can matter to some queries, given their bounds, and `sweep` shows those blocks to the
`searches`. Within a `block`, the `points` are met by a tree walk or by brute force. Each step may propose too many
rows, never too few, and each row that is proposed is measured in float64 from differences.
"""
