"""`experiment.grid: auto`: the candidates that suit a table's shape, as far as a budget of work allows."""

from collections.abc import Callable, Iterator, Mapping
from math import inf
from typing import Any, NamedTuple

from pydantic import ValidationError

from discrim_core.stats.methods.settings import SELECTION_KEYS, Settings, own_settings

from .workload import TableShape, Workload

LEAST_BUDGET = 1.5e12  # multiplications
BUDGET_FOR_A_CELL = 5e4  # so that a large table's job grows with the table, and no faster
MOST_NUMBERS = 3 * 2**26  # 1.5 GiB
ANY_SHAPE = TableShape(n_rows=5_000, p=800, n_numeric=800, n_classes=2)  # it is offered every kind of rule

Keys = dict[str, Any]
Objection = Callable[[Settings], str | None]  # why the job can have no such candidate


class Choice(NamedTuple):
    candidates: list[Settings]  # from plain to elaborate, since the first wins a tie
    work: float
    notes: list[str]  # on what was left out


def choose(keys: Mapping[str, Any], shape: TableShape, objection: Objection) -> Choice:
    """`keys` are those of `rule`, which hold in every candidate."""
    budget = max(LEAST_BUDGET, BUDGET_FOR_A_CELL * shape.n_rows * shape.p)
    chosen: list[Settings] = []
    too_costly = []
    objections = []
    for settings in offered(keys, shape):
        if reason := objection(settings):
            objections.append(reason)
            continue
        need = Workload.of([*chosen, settings], shape)
        if chosen and (
            need.work > budget or need.numbers > max(MOST_NUMBERS, 2 * Workload.of(chosen[:1], shape).numbers)
        ):
            too_costly.append(settings)
        else:
            chosen.append(settings)
    notes = [f"grid: auto leaves out some candidates: {reason}" for reason in dict.fromkeys(objections)]
    if too_costly:
        kinds = ", ".join(dict.fromkeys(map(_kind, too_costly)))
        notes.append(f"grid: auto leaves out {len(too_costly)} candidates that would pass its budget: {kinds}.")
    chosen.sort(key=lambda settings: (len(settings.elaborations), sorted(settings.elaborations), settings.holds_rows))
    return Choice(chosen, Workload.of(chosen, shape).work, notes)


def offered(keys: Mapping[str, Any], shape: TableShape) -> list[Settings]:
    """The distinct candidates in which all of the keys can hold, the most useful first."""
    found: list[Settings] = []
    for own in _useful_rules(shape, ranks="select" in keys):
        if "select" in own and str(keys.get("select", "rank")).strip().lower() != "rank":
            continue
        if "kprop" in keys:
            own.pop("k", None)
        try:
            settings = own_settings(own | dict(keys))
        except ValidationError:
            continue
        if _holds(keys, own, settings) and settings not in found:
            found.append(settings)
    return found


def as_yaml(keys: Keys) -> str:
    """On one line, as a config would have them."""
    import yaml

    return yaml.safe_dump(keys, default_flow_style=True, sort_keys=False, allow_unicode=True, width=inf).strip()


def _holds(keys: Mapping[str, Any], own: Keys, settings: Settings) -> bool:
    """A grid passes over the keys of other methods. Here such a key rules the method out, unless it is merely idle."""
    if settings.method != own.get("method", "normal"):
        return False
    passed_over = set(keys) - settings.model_fields_set - {*SELECTION_KEYS, "iterations"}
    return not passed_over or (passed_over == {"pool"} and str(keys["pool"]).lower() in ("yes", "true", "1"))


def _useful_rules(shape: TableShape, ranks: bool) -> Iterator[Keys]:
    """Where the budget is short, a few of each kind go before the rest of any."""
    kinds = [_linear(shape), _ranked(shape, ranks), _unpooled(shape), _mixtures(shape), _kernels(shape)]
    first = [keys for kind in kinds for keys in kind[:2]]
    rest = [keys for kind in kinds for keys in kind[2:]]
    for tier, neighbours in (first, _neighbours(shape)), (rest, []):
        yield from tier
        yield from neighbours
        if shape.n_numeric:
            yield from (keys | {"power": True} for keys in tier)


def _linear(shape: TableShape) -> list[Keys]:
    """Smooth spectra want very little shrinkage, and genes all of it."""
    return [{"shrinkage": amount} for amount in (0, 0.6, 0.1, 0.01, 0.001, 1)] if shape.p > 1 else [{}]


def _unpooled(shape: TableShape) -> list[Keys]:
    if shape.p > max(1_000, shape.n / shape.g):
        return []
    pairs = [(0, 0.03), (0.3, 0), (0, 0.001), (0, 0), (0.7, 0.6), (0.3, 0.2), (0.3, 0.6), (0, 1)]
    return [{"pool": pool, "shrinkage": amount} for pool, amount in pairs if amount or shape.p < shape.n - shape.g]


def _ranked(shape: TableShape, is_asked: bool) -> list[Keys]:
    if not is_asked and shape.p < max(100, shape.n / 10):
        return []
    sizes = [size for size in (100, 30, 300, 10) if 2 * size <= shape.p] or [max(shape.p // 2, 1)]
    return [{"select": "rank", "max_variables": size, "shrinkage": amount} for amount in (1, 0.6) for size in sizes]


def _mixtures(shape: TableShape) -> list[Keys]:
    if shape.p > 1_000:
        return []
    if shape.p < 100:
        triples = [(4, 0.3, 0.001), (10, 0.3, 0.001), (2, 0.3, 0.001), (4, 0.5, 0.1), (25, 0.3, 0.001)]
    else:
        triples = [(4, 1, 0.001), (2, 1, 0.001), (10, 1, 0.1)]
    size = shape.n / shape.g
    suited = [triple for triple in triples if size >= triple[0] * max(10, 1.5 * triple[0])]
    return [{"subclasses": k, "pool": pool, "shrinkage": amount} for k, pool, amount in suited]


def _metrics(shape: TableShape) -> list[str]:
    return ["diagonal", "full"] if 1 < shape.p < shape.n / 2 else ["diagonal"]


def _kernels(shape: TableShape) -> list[Keys]:
    """Radii are in pooled deviations, and rows lie further apart among more variables."""
    diagonal = (0.35, 0.2, 0.6) if shape.p <= 8 else (0.6, 0.2, 1) if shape.p <= 30 else (1, 0.6, 1.6)
    pairs = [("diagonal", r) for r in diagonal]
    if "full" in _metrics(shape):
        pairs = [pairs[0], ("full", 0.6), *pairs[1:], ("full", 0.2)]
    return [{"method": "kernel", "kernel": "normal", "metric": metric, "r": r} for metric, r in pairs]


def _neighbours(shape: TableShape) -> list[Keys]:
    return [
        {"method": "knn", "metric": metric, "k": k} for metric in _metrics(shape) for k in (1, 9) if 2 * k < shape.n
    ]


def _kind(settings: Settings) -> str:
    if settings.holds_rows:
        return "neighbours" if settings.method == "knn" else "kernels"
    return " with ".join(sorted(settings.elaborations, reverse=True)) or "plain normal rules"
