"""The options and statements of PROC DISCRIM (SAS/STAT User's Guide, "The DISCRIM Procedure: Syntax")."""

from typing import Any

# Options that become keys of `rule`, with the words that each takes; a number where there are none.
RULE_OPTIONS: dict[str, tuple[str, ...]] = {
    "method": ("normal", "npar", "nonparametric"),
    "pool": ("yes", "no", "test"),
    "metric": ("full", "diagonal", "identity"),
    "kernel": ("uniform", "normal", "epanechnikov", "biweight", "triweight"),
    **dict.fromkeys(("slpool", "threshold", "singular", "r", "k", "kprop"), ()),
}

_LOO = {"validate.folds": "loo"}
_TABLES = {"output.tables": "csv"}
_DENSITIES = {"output.densities": True, **_TABLES}
_CANONICAL = {"output.canonical": True}
_LOGS = "the output's folder gets them as log densities"
_ALL_ROWS = "every row is written to a CSV table in the output's folder, and none is listed"
_KEPT = "the rows go to a CSV table in the output's folder, with the id columns but no others from the input"

# The other options: the keys that each sets, and what differs from SAS.
OUTPUT_OPTIONS: dict[str, tuple[dict[str, Any], str]] = {
    "crossvalidate": (_LOO, ""),
    "crosslist": (_LOO | _TABLES, _ALL_ROWS),
    "crosslisterr": (_LOO | _TABLES, _ALL_ROWS),
    "outcross": (_LOO | _TABLES, _KEPT),
    **dict.fromkeys(("list", "listerr", "testlist", "testlisterr"), (_TABLES, _ALL_ROWS)),
    **dict.fromkeys(("out", "testout"), (_TABLES, _KEPT)),
    **dict.fromkeys(("outd", "testoutd"), (_DENSITIES, _LOGS)),
    "outstat": ({}, "the rule is saved as model.zarr, and the statistics as results.json"),
    "canonical": (_CANONICAL, ""),
    "ncan": (_CANONICAL, "all the canonical variables are kept"),
    "canprefix": (_CANONICAL, "the canonical variables keep our names"),
    "noclassify": ({"validate.resubstitution": False}, ""),
    **dict.fromkeys(("anova", "manova", "posterr", "simple", "pcov", "wcov"), ({}, "")),
    **dict.fromkeys(("short", "noprint"), ({}, "the listing has one form, and is always printed")),
    "distance": ({}, "the distances are given without their F tests"),
    "all": ({}, "there are no tables of correlations, cross-products or standardized means"),
    "scores": ({}, "not carried over: discriminant scores are not written, only posteriors and log densities"),
    **dict.fromkeys(
        ("bcorr", "pcorr", "tcorr", "wcorr", "bcov", "tcov", "bsscp", "psscp", "tsscp", "wsscp", "stdmean"),
        ({}, "not carried over: we lack this table"),
    ),
}
OPTIONS = ("data", "testdata", *RULE_OPTIONS, *OUTPUT_OPTIONS)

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

# Other spellings that are not merely the start of a word.
OPTION_SYNONYMS = {"test": "testdata", "can": "canonical", "cross": "crossvalidate", "mahalanobis": "distance"}
STATEMENT_SYNONYMS = {"classes": "class", "variables": "var", "vars": "var", "frequency": "freq", "wgt": "weight"}
