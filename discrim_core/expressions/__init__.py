"""The expressions of `derive` and `where`: parsed by a grammar, and computed on whole columns."""
