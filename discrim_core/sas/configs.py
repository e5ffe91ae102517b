"""A config that was made from a SAS step, as a file for people to read."""

import os
import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from discrim_core.errors import printable, redact

Keys = dict[str, object]  # of one section
Config = dict[str, Keys | str]

CONFIG_NAME = "config.yaml"
_WIDTH = 116
_PASSWORD = re.compile(
    r"""\b(pw|read|write|alter|encryptkey|pass\w{0,4}) ?= ?('[^']*'|"[^"]*"|[^\s)]+)""", re.IGNORECASE
)


class _Dumper(yaml.SafeDumper):
    """Sections as blocks, and lists of names on a line."""


_Dumper.add_representer(list, lambda dumper, names: dumper.represent_sequence("tag:yaml.org,2002:seq", names, True))


def as_yaml(config: Mapping[str, object], comments: Iterable[str]) -> str:
    lines = []
    for comment in comments:
        lines += textwrap.wrap(comment, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    head = yaml.reader.Reader.NON_PRINTABLE.sub("?", "".join(f"# {line}\n" for line in lines))
    return head + yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_WIDTH)


def literal(value: Any) -> Any:
    """A config's value with any ${ made plain text, which the loader would take for the environment."""
    if isinstance(value, dict):
        return {key: literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return value.replace("${", "$${") if isinstance(value, str) else value


def without_secrets(text: str) -> str:
    """For a message that quotes the program."""
    return printable(redact(_PASSWORD.sub(r"\1=***", text)))


def output_name(program: str) -> str:
    return re.sub(r"[^\w-]+", "-", os.path.splitext(os.path.basename(program))[0])


def write_config(config: Config, folder: Path, title: str) -> None:
    """Paths in a config start at its own folder, so the whole output may be moved."""

    def moved(path: object) -> str:
        is_ours = Path(str(path)).absolute().is_relative_to(folder.parent.absolute())
        return Path(os.path.relpath(str(path), folder) if is_ours else os.path.abspath(str(path))).as_posix()

    written: Config = {}
    for name, section in config.items():
        if isinstance(section, str):
            written[name] = moved(section)
        else:
            written[name] = {key: moved(value) if key == "path" else value for key, value in section.items()}
    comments = [title, "`discrim sas` writes this file again at each run: copy it before you change it."]
    (folder / CONFIG_NAME).write_text(as_yaml(literal(written), comments), "utf-8")
