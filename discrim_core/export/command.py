"""`discrim export`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from discrim_core.errors import InputError, printable, quoted
from discrim_core.io.paths import is_url, write_bytes
from discrim_core.io.retry import retry
from discrim_core.io.stores.open_model import open_model

from .formulas import ModelFormulas


def export(
    path: str, to: str, dialect: str | None, table: str | None, output: str | None, say: Callable[[str], None]
) -> str | None:
    """Write the model at `path` to `output`. Without that, give its SQL to be printed."""
    if to == "sql" and not (dialect and table):
        raise InputError("--to sql needs --dialect and --table, which names the table that is to be scored.")
    if to == "onnx" and (dialect or table or not output):
        raise InputError("--to onnx needs --output, and takes neither --dialect nor --table.")
    if output and os.path.isdir(output):
        raise InputError(f"--output: {output} is a folder. Name a file.")
    model, _ = open_model(path if is_url(path) else os.path.abspath(os.path.expanduser(path)))

    if dialect and table:
        with _needing("sql"):
            from .sql import scoring
        text = scoring.select_for(ModelFormulas.of(model, path, scoring.MOST_COEFFICIENTS), dialect, table)
        if dialect == "sqlite" and any(word in str(model.roles.derive).lower() for word in ("lower", "upper")):
            say("note: SQLite's lower and upper change only the letters A to Z.")
        if not output:
            if any(printable(line) != line for line in text.split("\n")):
                raise InputError("A name or a label holds a control character, which is not printed. Give --output.")
            return text
        contents = f"{text}\n".encode()
    else:
        with _needing("onnx"):
            from . import graph
        contents, columns = graph.graph_for(ModelFormulas.of(model, path, graph.MOST_COEFFICIENTS))
        say(f"note: x has the columns {quoted(columns, 50)}, in that order. The file's metadata list them too.")
    assert output
    retry(lambda: write_bytes(output, contents), f"write {output}")
    say(f"Wrote {output}")
    return None


@contextmanager
def _needing(extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f"This export needs {error.name}. Install discrim[{extra}].") from None
