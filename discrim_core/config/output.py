"""The section `output`."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from discrim_core.errors import suggestion
from discrim_core.values import Name, Number, Section, Word, as_word

from .database import Database

MOST_REASONS = 1000

ListingKind = Literal["standard", "all", "short", "none"]

# SAS's options that list rows: by option, the pass, and whether it lists the misclassified rows alone.
ROW_OPTIONS = {
    "list": ("resubstitution", False),
    "listerr": ("resubstitution", True),
    "crosslist": ("crossvalidation", False),
    "crosslisterr": ("crossvalidation", True),
    "testlist": ("test", False),
    "testlisterr": ("test", True),
}
LISTING_OPTIONS = (
    *("wsscp", "psscp", "bsscp", "tsscp", "wcov", "pcov", "bcov", "tcov", "wcorr", "pcorr", "bcorr", "tcorr"),
    *("simple", "stdmean", "distance", "anova", "manova", "canonical", "posterr", "all", "short"),
    *ROW_OPTIONS,
    *("crossvalidate", "noclassify"),  # these change nothing: `validate` says which passes run, and each is printed
    *("candisc", "stepdisc"),  # that procedure's own tables, in place of PROC DISCRIM's
)
_SYNONYMS = {"can": "canonical", "mahalanobis": "distance", "univariate": "anova", "multivariate": "manova"}
_NCAN = re.compile(r"ncan=([0-9]{1,6})")


def canonical_limit(listing: str | list[str] | None) -> int | None:
    """How many canonical variables a listing's `ncan=N` leaves in the tables of coefficients."""
    found = map(_NCAN.fullmatch, listing if isinstance(listing, list) else [])
    return next((int(option[1]) for option in found if option), None)


def _listing(value: Any) -> Any:
    """Options may also be written as in SAS: in any case, and with only spaces between them."""
    if isinstance(value, bool):
        return "standard" if value else "none"
    if as_word(value) in get_args(ListingKind):
        return as_word(value)
    if not isinstance(value, str | list):
        raise ValueError("needs standard, all, short, none, or a list of SAS's options, such as [simple, pcov]")
    text = value if isinstance(value, str) else " ".join(map(str, value))
    options = [_SYNONYMS.get(word, word) for word in text.lower().replace(",", " ").split()]
    if "noprint" in options:
        return "none"
    choices = LISTING_OPTIONS if isinstance(value, list) else (*get_args(ListingKind), *LISTING_OPTIONS)
    for option in options:
        if option in ("standard", "none"):
            raise ValueError(f"takes {option} alone, as in `listing: {option}`, and not among SAS's options")
        if option not in LISTING_OPTIONS and not _NCAN.fullmatch(option):
            raise ValueError(f"has no option {option!r}. {suggestion(option, choices)}")
    return options


def _kept(value: Any) -> Any:
    """One name may stand alone. A column that is called all must be in a list."""
    if value is None or isinstance(value, list):
        return value or []
    return "all" if as_word(value) == "all" else [value]


class Output(Section):
    path: Name
    """A folder or an fsspec URL."""
    posteriors: bool = True
    """`false` leaves the posteriors out of the scores, which spares a large image's disk."""
    densities: bool = False
    """Add log densities to the score stores."""
    canonical: bool = False
    """Add canonical scores to the score stores."""
    tables: Annotated[Literal["csv", "parquet"] | None, Word] = None
    """Write the scores as tables too."""
    keep: Annotated[Literal["all"] | list[Name], BeforeValidator(_kept)] = Field(default=[])
    """Input columns to copy beside the scores, whatever their roles; or `all`."""
    reasons: Annotated[int, Field(ge=0, le=MOST_REASONS), Number] = 0
    """For each row, give so many of the columns that most favoured its class. Normal theory only."""
    figures: bool = False
    """Write each of the report's plots as an SVG file too."""
    unscored: bool = True
    """`false` leaves the rows that were not scored out of the tables."""
    overwrite: bool = False
    """Object stores only: replace an earlier output."""
    listing: Annotated[ListingKind | list[Name], BeforeValidator(_listing)] = "standard"
    """The tables to print. `short` is PROC DISCRIM's with no options, and a list of its options adds their tables."""
    matrices: bool = True
    """`false` leaves out what grows with the square of the variables or the groups."""
    signs: Annotated[Literal["largest", "sas"], Word] = "largest"
    """The signs of canonical variables: the largest total-structure entry is positive, or they are as in SAS."""
    outstat: bool = False
    """Write outstat.csv, the table that SAS's OUTSTAT= gives."""
    typicality: bool = False
    """Add each row's typicality to the score stores and tables."""
    profile: bool = False
    """Write Dask's performance report."""
    database: Database | None = None
    """A table of a database, for the test scores."""

    def listed_rows(self, name: str) -> Literal["all", "errors"] | None:
        """Which rows of this pass the listing shows one by one."""
        options = self.listing if isinstance(self.listing, list) else []
        asked = [ROW_OPTIONS.get(option) for option in options]
        if (name, False) in asked:
            return "all"
        return "errors" if (name, True) in asked else None
