"""What is kept of a scored image."""

from dataclasses import dataclass

from .codec import Figure


@dataclass(frozen=True, kw_only=True)
class ClassMap:
    """The classes of the test image; or else of the training image."""

    of: str  # the pass: test, resubstitution or crossvalidation
    dimensions: list[str]
    shape: list[int]
    pixel_area: Figure  # in square metres; None unless the grid is known to be in metres
    colours: list[str]  # (g + 1,), with Other last
    picture: str  # a PNG of evenly spread pixels, in Base64
