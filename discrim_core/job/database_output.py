"""`output.database`: what it needs of a job, and the writing of the test scores."""

import os

from discrim_core.config.schema import Config
from discrim_core.errors import InputError
from discrim_core.io.databases.address import is_server
from discrim_core.io.paths import is_url, join
from discrim_core.io.readers.files import identify
from discrim_core.io.readers.table import Source
from discrim_core.model.roles import Roles
from discrim_core.results.batch import failed_checks, model_id
from discrim_core.results.records.job import Results

from .identity import Identities
from .observer import Observer


def check_database(config: Config, test: Source | None, trained: Roles) -> None:
    """Before any work. `test` is None for a feed as a whole."""
    target = config.output.database
    if target is None:
        return
    from discrim_core.io.stores.database import check_table

    if config.test is None:
        raise InputError("output.database takes the scores of test data. Add test.path, or remove it.")
    if config.test.each and target.mode != "merge":
        raise InputError(
            f"With test.each, output.database.mode: {target.mode} would keep one batch alone. Set it to merge."
        )
    ids = config.test.id
    if ids is None:
        ids = [column for column in trained.ids if test is None or test.find(column)]
    if target.mode == "merge" and not ids:
        raise InputError("output.database.mode: merge finds rows by their ids. Name the columns with test.id.")
    if not is_server(target.path) and not is_url(config.output.path):
        folder = os.path.join(os.path.realpath(config.output.path), "")
        if os.path.realpath(target.path).startswith(folder):
            raise InputError(f"output.database.path lies in {config.output.path}, which a run replaces. Move it out.")
    check_table(target)


def write_database(config: Config, inputs: Identities, results: Results, folder: str, observer: Observer) -> None:
    """The last step before the output in `folder` is published: a batch that counts as done is in the database."""
    target = config.output.database
    if target is None:
        return
    from discrim_core.io.stores.database import ScoreRows, write_table

    if failed_checks(results):
        observer.warn("A check failed, so nothing was written to output.database.")
        return
    assert config.test
    # A row that `where` leaves out must not lose the score that an earlier run gave it.
    unscored = config.output.unscored and not (target.mode == "merge" and config.test.where)
    store = join(folder, "test.zarr")
    model = inputs.get("model") or identify(join(folder, "model.zarr"))
    for note in write_table(target, ScoreRows.of(store, unscored, model_id(model))):
        observer.warn(note)
