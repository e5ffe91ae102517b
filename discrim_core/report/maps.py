"""The tables of a scored image, in remote sensing's terms."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from discrim_core.results.records.job import Results

from .cells import apart, fixed, measured, names, percent, whole
from .table import MOST_ROWS, Columns, ReportTable, View, by_columns, matrix
from .words import PASSES

POORLY_SEPARATED = 1.7
SQUARE_METRES = {"ha": 1e4, "km²": 1e6}


class MapFigure(NamedTuple):
    picture: str  # a PNG in Base64
    legend: list[tuple[str, str]]  # each class's name and colour
    caption: str


def map_figure(results: Results) -> MapFigure | None:
    found = results.map
    if found is None:
        return None
    labels = names(results.groups)
    legend = list(zip([*labels, apart("Other", labels)], found.colours, strict=True))[:MOST_ROWS]
    sizes = " × ".join(f"{length:,}" for length in found.shape)
    further = " The picture shows the first plane." if len(found.shape) > 2 else ""
    image = "test" if found.of == "test" else "training"
    caption = f"The {image} image, of {sizes} pixels. White is not scored.{further}"
    return MapFigure(found.picture, legend, caption)


def areas(view: View) -> Iterator[ReportTable]:
    found = view.results.map
    if found is None or found.of not in view.analysis.passes:
        return
    mapped = view.analysis.passes[found.of]
    columns: Columns = {"Pixels": (mapped.assigned, whole), "Share": (mapped.shares, percent)}
    if found.pixel_area:
        unit = "km²" if found.pixel_area * sum(mapped.assigned) >= 100 * SQUARE_METRES["km²"] else "ha"
        columns[f"Area\n({unit})"] = (
            [n * found.pixel_area / SQUARE_METRES[unit] for n in mapped.assigned],
            measured(2),
        )
    notes = []
    name = view.analysis.best_labelled_pass
    judged = view.analysis.passes[name] if name else None
    if name and judged and judged.error_count and judged.precision:
        right = [None if error is None else 1 - error for error in judged.error_count.by_group]
        columns["Producer's\nAccuracy"] = ([*right, None], percent)
        columns["User's\nAccuracy"] = ([*judged.precision, None], percent)
        notes.append(
            "Of a class's labelled pixels, the producer's accuracy is the share that it got. Of the labelled pixels "
            f"that it got, the user's is the share that belong. Both are from {PASSES[name].lower()}."
        )
    classes = view.groups.with_other() if mapped.assigned[-1] else view.groups.labels
    table = by_columns("Area and Accuracy by Class", replace(view.groups, labels=classes), columns)
    table.notes += notes
    yield table


def separability(view: View) -> Iterator[ReportTable]:
    found = view.analysis.separability
    if found is None:
        return
    table = matrix("Jeffries-Matusita Separability", view.groups, view.groups, found, fixed(3))
    table.notes.append(
        f"From 0, for alike, to 2, for wholly apart. A pair below {POORLY_SEPARATED} is easily confused."
    )
    yield table
