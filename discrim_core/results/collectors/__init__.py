"""The figures over classified rows. Every `Collector` in this folder serves resubstitution, validation and test data.

To add a figure: write its collector here, give it a field in `records/classification.py`, and show it in `report/`.
"""

from dataclasses import fields
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from discrim_core.engine.scoring.tally import Assessment, Collector, Tally
from discrim_core.results.records.classification import Classification


@cache
def all_collectors() -> tuple[type[Collector[Classification]], ...]:
    kinds = []
    for module in iter_modules(__path__, prefix=f"{__name__}."):
        for value in vars(import_module(module.name)).values():
            if isinstance(value, type) and issubclass(value, Collector) and value.__module__ == module.name:
                kinds.append(value)
    return tuple(kinds)


def classification(tally: Tally, assessment: Assessment) -> Classification:
    """The figures of the tally's collectors. All others are None."""
    blank = Classification(**dict.fromkeys(field.name for field in fields(Classification)))  # type: ignore[arg-type]
    return tally.finalize(blank, assessment)
