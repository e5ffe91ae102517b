"""Reading tables back out of a listing."""

import numpy as np


def after(text, *titles):
    """The lines from the last of these titles on, each title being sought after the one before, with single spaces."""
    for title in titles:
        text = text[text.index(title) :]
    return [" ".join(line.split()) for line in text.splitlines() if line.strip("-= ")]


def figures(text, *titles, skip=2, n_lines):
    """The numbers in a table's lines, less each line's name. `skip` counts the lines of its title and headings."""
    lines = after(text, *titles)[skip : skip + n_lines]
    return np.array([line.split()[1:] for line in lines], float)
