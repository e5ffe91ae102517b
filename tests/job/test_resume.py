"""A job that is taken up again reads its finished tasks' checkpoints, and must give the same results."""

import numpy as np
import pytest
from support import clusters

from discrim_core.config.load import load_config
from discrim_core.engine.scoring import checkpoints
from discrim_core.job.pipeline import execute
from discrim_core.job.plan import make_plan
from discrim_core.stats.cell_sums import CellSums


def test_checkpoints_hold_all_that_the_results_need(jobs):
    x, y = clusters(0)
    z = x * np.array([1, 1000, 1])
    z[:9, 0] = np.nan
    ids = [None, *map(str, range(89))]

    def plan(name):
        return make_plan(load_config(job | {"output": {"path": jobs.folder / name, "listing": ["testlist"]}}))

    def interrupt(results):
        raise KeyboardInterrupt

    job = {
        "train": {"path": jobs.table(x, y, name=ids), "class": "y", "id": "name"},
        "test": {"path": jobs.table(z, y + 1, name=ids), "where": "x3 < 2"},
        "rule": {"method": "knn", "k": 2},
        "validate": {"folds": "loo"},
        "cluster": {"chunk_rows": 30},
    }
    expected = execute(plan("whole"), jobs.client)
    with pytest.raises(KeyboardInterrupt):
        execute(plan("resumed"), jobs.client, before_publish=interrupt)
    resumed = execute(plan("resumed"), jobs.client)
    assert (expected.pop("run")["reused_chunks"], resumed.pop("run")["reused_chunks"]) == (0, 9)
    assert resumed == expected


def test_a_checkpoint_that_is_cut_short_or_foreign_is_passed_over():
    contents = checkpoints.dumps(CellSums(2, 3, np.ones((2, 3))))
    assert checkpoints.loads(contents[:-9], [CellSums]) is None
    assert checkpoints.loads(contents, []) is None
    assert checkpoints.loads(b'{"tallies": {}}', [CellSums]) is None
