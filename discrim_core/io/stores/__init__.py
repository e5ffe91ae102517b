"""What a job writes and later opens: models, scores, results and tables."""
