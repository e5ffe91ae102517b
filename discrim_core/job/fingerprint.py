"""A job's fingerprint: equal for the same job on the same inputs.

A finished batch is one whose output bears it, so an upgrade must leave it alone. Only keys that the user wrote count,
in the order of their section's fields. So a new key may go anywhere, but released keys must keep their order and types.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from discrim_core.config.schema import Config
from discrim_core.errors import redact

# The keys that change no score.
_IGNORED: Any = {
    "cluster": True,
    "schedule": True,
    "checks": True,
    "output": {"path", "overwrite", "listing", "matrices", "profile"},
    "test": {"settle", "rescore"},
}


def fingerprint(config: Config, inputs: Mapping[str, Any]) -> str:
    """`inputs` holds what identifies each input's contents."""
    keys = config.model_dump(mode="json", exclude=_IGNORED, exclude_unset=True)
    if database := keys.get("output", {}).get("database"):
        database["path"] = redact(database["path"])  # a password could be guessed from a hash, and changes no score
    text = json.dumps([keys, inputs], default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
