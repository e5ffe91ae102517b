"""The colours of the groups, in plots and in maps alike."""

from colorsys import hls_to_rgb

GREY = "#9aa3ad"
_FIRST = "#2a6fb0 #e07b22 #2f9468 #c8443f #8561b5 #8c6248 #d667ae #a39f1f #1fa8bd #39465c".split()  # noqa: SIM905
_GOLDEN_ANGLE = 137.5  # degrees of hue, which keep each colour far from the last few


def colour(group: int) -> str:
    """As #rrggbb. Grey for Other."""
    if group < 0:
        return GREY
    if group < len(_FIRST):
        return _FIRST[group]
    hue = group * _GOLDEN_ANGLE / 360 % 1
    red, green, blue = hls_to_rgb(hue, (0.38, 0.52, 0.64)[group % 3], (0.7, 0.45)[group % 2])
    return f"#{round(255 * red):02x}{round(255 * green):02x}{round(255 * blue):02x}"
