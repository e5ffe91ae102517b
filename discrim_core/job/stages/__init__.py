"""The stages of a job. Each runs a pass or a few tasks, and hands the next a small record of what it left there."""

from .decoding import decoded_if_room
from .mapping import draw_map
from .opening import open_test_data, open_training_data
from .publishing import publish, tabulate
from .scoring import keep_training_rows, score_test, validate, write_tables
from .training import choose_candidates, compare_candidates, deal_folds, drop_unselected, fit, load_model, summarize

__all__ = [
    "choose_candidates",
    "compare_candidates",
    "deal_folds",
    "decoded_if_room",
    "draw_map",
    "drop_unselected",
    "fit",
    "keep_training_rows",
    "load_model",
    "open_test_data",
    "open_training_data",
    "publish",
    "score_test",
    "summarize",
    "tabulate",
    "validate",
    "write_tables",
]
