"""The names under which Prefect lists a config's runs."""

import os
import re

from discrim_core.config.load import Loaded
from discrim_core.errors import redact


def job_name(loaded: Loaded) -> str:
    """The config's file name, in the characters that Prefect allows in a name."""
    stem = os.path.splitext(os.path.basename(redact(loaded.name)))[0]
    return re.sub(r"[^\w.-]+", "-", stem)[:80].strip("-.") or "config"
