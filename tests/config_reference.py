"""Run this to write docs/reference/keys.md and docs/config.schema.json from the config's sections."""

import json
import re
from pathlib import Path

from discrim_core.config.data import Reading
from discrim_core.config.messages import allowed_values, dotted
from discrim_core.config.schema import SECTIONS, json_schema
from discrim_core.stats.methods.settings import METHODS

OPENING = """# Config reference

Every key, generated from the schema by `python tests/config_reference.py`. [The config](config.md) explains how keys
combine, and [Inputs](inputs.md) what the reading keys overrule.
"""


def page():
    tables = []
    for name, section in SECTIONS.items():
        tables.append(_section(f"`{dotted(name)}`" if name else "Top level", name, section))
        if name == ("test",):
            tables.append(_section("Reading `train` and `test`", (), Reading))
    return "\n".join([OPENING, *tables])


def _section(title, name, section):
    schema = section.model_json_schema()
    heads = ["Key", "Takes", "Default", *(["Methods"] if name == ("rule",) else []), "Meaning"]
    lines = [f"## {title}", "", _row(heads), _row(["---"] * len(heads))]
    for key, entry in schema["properties"].items():
        if key in Reading.model_fields and Reading in section.__bases__:
            continue
        inner = (*name, key)
        takes = re.sub(r"""'([^'"]+)'|"(')\"""", r"`\1\2`", allowed_values(entry, schema))
        if inner in SECTIONS and inner != ("validate", "folds"):
            takes = f"[a section](#{''.join(inner)})"
        cells = [f"`{key}`", takes, "required" if key in schema.get("required", []) else _default(entry)]
        if name == ("rule",):
            methods = [method for method, kind in METHODS.items() if key in kind.model_fields]
            cells.append("all" if len(methods) == len(METHODS) else ", ".join(methods))
        lines.append(_row([*cells, " ".join(entry.get("description", "").split())]))
    return "\n".join(lines) + "\n"


def _default(entry):
    value = entry.get("default")
    if value is None or value in ([], {}):
        return ""
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"


def _row(cells):
    return f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |"


if __name__ == "__main__":
    docs = Path(__file__).parents[1] / "docs"
    (docs / "reference/keys.md").write_text(page(), "utf-8")
    (docs / "config.schema.json").write_text(json.dumps(json_schema(), indent=2) + "\n")
