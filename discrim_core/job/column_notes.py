"""What the user is told of the training data's columns: which go unused, and which give the class away."""

from collections.abc import Collection, Iterator

from discrim_core.errors import quoted
from discrim_core.io.readers.derived import DerivedSource
from discrim_core.io.readers.table import Source
from discrim_core.model.roles import Roles


def about_unused_columns(source: Source, roles: Roles, accounted: Collection[str]) -> Iterator[str]:
    """Notes, for a job whose variables were guessed. A column that `derive` or `where` reads is not unused."""
    used = {*roles.predictors, *roles.other_columns}
    used |= _read_by_formulas(source, used)
    if source.grid:
        used |= {*source.grid.coordinates, *source.grid.by_pixel}
    index = "are no bands" if source.grid else "are an index"
    for kinds, why in (({"text", "number"}, "hold text, or nothing"), ({"index"}, index)):
        left_out = [
            name
            for name, kind in source.columns.items()
            if kind in kinds and name not in used and name not in accounted
        ]
        if left_out:
            cure = " To use the levels of text, set train.categorical." if "text" in kinds else ""
            yield f"Columns left out of the analysis, since they {why}: {quoted(left_out, 50)}.{cure}"


def about_leaks(source: Source, roles: Roles) -> Iterator[str]:
    """A warning, where variables rest on the same stored columns as the class does."""
    if not isinstance(source, DerivedSource) or roles.class_ is None:
        return
    behind_class = _stored_columns(source, roles.class_)
    leaking = [name for name in roles.predictors if not behind_class.isdisjoint(_stored_columns(source, name))]
    if not leaking:
        return
    if roles.class_ not in dict(roles.derive):
        cause = f"The variable {quoted(leaking)} is derived from the class, {roles.class_!r}"
    elif behind_class.issuperset(leaking):
        cause = f"The class {roles.class_!r} is derived from {quoted(leaking)}, which stays a variable"
    else:
        cause = (
            f"The class {roles.class_!r} is derived from {quoted(sorted(behind_class))}, on which the variable "
            f"{quoted(leaking)} rests too"
        )
    yield f"{cause}. That leaks the answer, so every error rate is too low. Leave it out with train.drop or train.var."


def _stored_columns(source: DerivedSource, column: str) -> set[str]:
    """Those of the file that a column is computed from; or itself, if it is one of them."""
    stored, _ = source.formulas.needs([source.formulas.columns[column]])
    return {each.name for each in stored}


def _read_by_formulas(source: Source, columns: set[str]) -> set[str]:
    """The columns, stored or derived, that these columns and the filter are computed from."""
    if not isinstance(source, DerivedSource):
        return set()
    formulas = source.formulas
    terms = [formulas.columns[column] for column in columns]
    stored, derived = formulas.needs([*terms, source.condition] if source.condition else terms)
    steps = set(derived)
    return {each.name for each in stored} | {name for name, term in formulas.columns.items() if term in steps}
