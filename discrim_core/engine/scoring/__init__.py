"""From a chunk of rows to verdicts, output arrays and tallies."""
