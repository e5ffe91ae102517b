"""`output.figures`: the report's plots as SVG files, each whole with its title and legend."""

from collections.abc import Mapping
from textwrap import wrap
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from discrim_core.results.records.job import Results

from .cells import short
from .outline import parts
from .page import PLOTS
from .svg import Plot, text_width

FOLDER = "figures"
MARGIN = 16
LINE = 17  # the height of a line of text
CAPTION_CHARACTERS = 84
_STYLE = (
    "text { fill: #5a6572 } circle { fill-opacity: 0.7 } .title { fill: #1c2530; font-size: 16px; font-weight: 700 } "
    ".names text { fill: #1c2530; font-weight: 700; text-anchor: middle } .ranked text { fill: #1c2530 }"
)


def figure_files(results: Results | Mapping[str, Any]) -> dict[str, bytes]:
    """By their paths in the output. With `by`, each name starts with the value's number in the report."""
    results = Results.of(results)
    files = {}
    for number, part in enumerate(parts(results, "standard"), 1):
        prefix = f"{number}-" if results.by else ""
        for name, draw in PLOTS.items():
            plot = draw(part.view)
            if plot:
                files[f"{FOLDER}/{prefix}{name}.svg"] = _standing_alone(plot, part.name)
    return files


def _standing_alone(plot: Plot, by_value: str) -> bytes:
    drawing = fromstring(plot.svg)
    left, top, width, height = map(float, drawing.attrib["viewBox"].split())
    font = {"font-family": "Helvetica, Arial, sans-serif", "font-size": "13"}
    root = Element("svg", {"xmlns": "http://www.w3.org/2000/svg", **font})
    SubElement(root, "title").text = plot.title
    SubElement(root, "style").text = _STYLE
    SubElement(root, "rect", width="100%", height="100%", fill="#fff")

    def write(text: str, x: float, y: float, **attributes: str) -> None:
        SubElement(root, "text", attributes, x=f"{x:g}", y=f"{y:g}").text = text

    y = MARGIN + LINE
    write(plot.title, MARGIN, y, **{"class": "title"})
    if by_value:
        y += LINE
        write(short(by_value, CAPTION_CHARACTERS), MARGIN, y)
    y += MARGIN
    SubElement(root, "g", transform=f"translate({MARGIN - left:g} {y - top:g})").extend(drawing)
    y += round(height) + LINE

    x = 0.0
    for label, colour in plot.legend:
        needed = text_width(label) + 26
        if x and x + needed > width:
            x = 0
            y += LINE
        SubElement(root, "circle", cx=f"{MARGIN + x + 5:g}", cy=f"{y - 4}", r="5", fill=colour)
        write(label, MARGIN + x + 14, y)
        x += needed
    for line in wrap(plot.caption, CAPTION_CHARACTERS):
        y += LINE
        write(line, MARGIN, y, **{"font-size": "12"})

    size = {"width": f"{width + 2 * MARGIN + 10:g}", "height": f"{y + MARGIN}"}
    root.attrib |= size | {"viewBox": f"0 0 {size['width']} {size['height']}"}
    return tostring(root, encoding="utf-8", xml_declaration=True)
