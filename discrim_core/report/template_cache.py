"""Compiled templates, kept beside Python's own bytecode. To compile them is a twentieth of a small job."""

from contextlib import suppress
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from discrim_core.version import VERSION


class TemplateCache(jinja2.FileSystemBytecodeCache):
    """Whatever goes wrong, they are compiled again."""

    def __init__(self) -> None:
        super().__init__(str(Path(__file__).with_name("__pycache__")), f"{VERSION}-{jinja2.__version__}-%s.template")

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):  # damaged
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):  # read-only
            super().dump_bytecode(bucket)
