"""The options and statements of PROC DISCRIM, STEPDISC and CANDISC, as the SAS/STAT User's Guide lists them."""

from typing import NamedTuple

from .language.options import spelt_out

# Options that become keys of `rule`, with the words that each takes; a number where there are none.
RULE_OPTIONS: dict[str, tuple[str, ...]] = {
    "method": ("normal", "npar", "nonparametric"),
    "pool": ("yes", "no", "test"),
    "metric": ("full", "diagonal", "identity"),
    "kernel": ("uniform", "normal", "epanechnikov", "biweight", "triweight"),
    **dict.fromkeys(("slpool", "threshold", "singular", "r", "k", "kprop"), ()),
}

_MATRICES = ("bcorr", "pcorr", "tcorr", "wcorr", "bcov", "tcov", "bsscp", "psscp", "tsscp", "wsscp", "stdmean")


class Translated(NamedTuple):
    """What an option stands for in a config."""

    keys: dict[str, str | bool]  # dotted
    difference: str = ""  # from SAS, for a note of `from-sas`
    rows: str | None = None  # the pass whose scores it needs


_LOO: dict[str, str | bool] = {"validate.folds": "loo"}
_TABLES: dict[str, str | bool] = {"output.tables": "csv"}
_DENSITIES: dict[str, str | bool] = {"output.densities": True, **_TABLES}
_CANONICAL: dict[str, str | bool] = {"output.canonical": True}
_ALL_ROWS = "every row is written to a CSV table in the output's folder. To list them too, add it to output.listing"
_KEPT = "the rows go to a CSV table in the output's folder, with the id columns but no others from the input"
_LOGS = "the output's folder gets them as log densities"

OUTPUT_OPTIONS: dict[str, Translated] = {
    "crossvalidate": Translated(_LOO, rows="crossvalidation"),
    **dict.fromkeys(("crosslist", "crosslisterr"), Translated(_LOO | _TABLES, _ALL_ROWS, "crossvalidation")),
    "outcross": Translated(_LOO | _TABLES, _KEPT, "crossvalidation"),
    **dict.fromkeys(("list", "listerr"), Translated(_TABLES, _ALL_ROWS, "resubstitution")),
    "out": Translated(_TABLES, _KEPT, "resubstitution"),
    "outd": Translated(_DENSITIES, _LOGS, "resubstitution"),
    **dict.fromkeys(("testlist", "testlisterr"), Translated(_TABLES, _ALL_ROWS, "test")),
    "testout": Translated(_TABLES, _KEPT, "test"),
    "testoutd": Translated(_DENSITIES, _LOGS, "test"),
    "outstat": Translated({"output.outstat": True}, "the output's folder gets it as outstat.csv, beside model.zarr"),
    "canonical": Translated(_CANONICAL),
    "ncan": Translated(_CANONICAL, "all the canonical variables are kept"),
    "canprefix": Translated(_CANONICAL, "the canonical variables keep our names"),
    "noclassify": Translated({"validate.resubstitution": False}),
    **dict.fromkeys(("anova", "manova", "posterr", "simple", "pcov", "wcov"), Translated({})),
    **dict.fromkeys(
        ("short", "noprint", "all", "distance", *_MATRICES),
        Translated({}, "the standard listing is printed. For SAS's, add this option to output.listing"),
    ),
    "scores": Translated(
        {}, "not carried over: discriminant scores are not written, only posteriors and log densities"
    ),
}
OPTIONS = ("data", "testdata", *RULE_OPTIONS, *OUTPUT_OPTIONS)

_OF_ALL = ("data", "singular", "all", "short", "noprint", "simple", "pcov", "wcov", *_MATRICES)
_SELECTING = ("method", "slentry", "slstay", "include", "stop", "start", "maxstep", "pr2entry", "pr2stay", "maxmacro")
OPTIONS_OF = {
    "discrim": OPTIONS,
    "stepdisc": (*_OF_ALL, *_SELECTING),
    "candisc": (*_OF_ALL, "out", "outstat", "ncan", "prefix", "distance", "anova"),
}

# Statements that name columns, and the key that each becomes.
COLUMN_STATEMENTS = {
    "class": "train.class",
    "var": "train.var",
    "id": "train.id",
    "freq": "train.freq",
    "weight": "train.weight",
    "by": "train.by",
    "testclass": "test.class",
    "testfreq": "test.freq",
    "testid": "test.id",
}
STATEMENTS = (*COLUMN_STATEMENTS, "priors")
_STATEMENTS_OF_ALL = ("class", "var", "freq", "weight", "by")
STATEMENTS_OF = {"discrim": STATEMENTS, "stepdisc": _STATEMENTS_OF_ALL, "candisc": _STATEMENTS_OF_ALL}

# Other spellings that are not merely the start of a word.
_OPTION_SYNONYMS = {"test": "testdata", "can": "canonical", "cross": "crossvalidate", "mahalanobis": "distance"}
_OPTION_SYNONYMS |= {"univariate": "anova"}
_STATEMENT_SYNONYMS = {"classes": "class", "variables": "var", "vars": "var", "frequency": "freq", "wgt": "weight"}


def option_named(word: str, procedure: str = "discrim") -> str | None:
    """The option that a word is, or is short for."""
    known = OPTIONS_OF[procedure]
    name = word if word in _OPTION_SYNONYMS else spelt_out(word, [*known, "mahalanobis", "univariate"])
    name = _OPTION_SYNONYMS.get(name or "", name)
    return name if name in known else None


def statement_named(word: str) -> str | None:
    # A short form such as `clas` starts both a word and its synonym.
    name = spelt_out(word, [*STATEMENTS, *_STATEMENT_SYNONYMS]) or spelt_out(word, STATEMENTS)
    return _STATEMENT_SYNONYMS.get(name or "", name)
