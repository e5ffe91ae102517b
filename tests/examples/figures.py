"""The figures in the guides' prose. Once a guide has been followed, each function yields phrases that it must hold."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
from examples.pages import run_line


def results(name):
    return json.loads(Path("out", name, "results.json").read_text("utf-8"))


def error(classification):
    return classification["error_count"]["total"]


def risk_scores():
    loans = pd.read_csv("configs/data/loans.csv")
    defaulted = loans["outcome"] == "default"
    yield f"{len(loans):,} past loans, of which {defaulted.sum()} defaulted"
    yield f"{len(pd.read_csv('out/risk/test.csv'))} new applicants"
    yield f"{loans.isna().any(axis=1).sum()} loans have an empty cell"

    risk = pd.read_csv("out/risk/crossvalidation.csv")["posterior_default"].to_numpy()
    yield f"In {(risk[defaulted, None] > risk[~defaulted]).mean():.0%} of pairs"
    yield f"above 0.5, which finds {(risk[defaulted] > 0.5).mean():.0%} of the defaults"
    yield f"flags {(risk > 0.1).mean():.0%} of the loans and finds {(risk[defaulted] > 0.1).mean():.0%} of the defaults"

    flagging_everyone = f"{(~defaulted).mean():.4f}"
    yield f"Of always choosing default. Expected cost {flagging_everyone}"
    page = Path("out/risk/report.html").read_text("utf-8")
    assert f"at an expected cost of {flagging_everyone}" in page
    assert "Can the posteriors be trusted?" in page


def spectra():
    experiment = results("spectra")["experiment"]
    yield f"Shrinkage of {experiment['candidates'][experiment['best']]['asked']['shrinkage']} wins"
    yield f"errs on {experiment['candidates'][-1]['error']:.0%} of the samples"
    yield f"nested error, {error(experiment['nested']):.1%}"

    genes = results("genes")
    yield f"the winner's {error(genes['crossvalidation']):.1%}"
    yield f"the fair figure, {error(genes['experiment']['nested']):.1%}"
    yield f"lists the {len(genes['variables'])} genes"
    yield f"All eight folds chose {sum(gene['count'] == 8 for gene in genes['selection']['chosen_in_folds'])} of them"


def nightly_scoring():
    old, new = (results(name)["crossvalidation"] for name in ("v1", "v2"))
    yield f"falls from {error(old):.1%} to {error(new):.1%}"
    yield f"rises from {old['roc']['mean_auc']:.2f} to {new['roc']['mean_auc']:.2f}"

    with closing(sqlite3.connect("out/scores.sqlite")) as database:
        scores = pd.read_sql("select * from scores", database, index_col="loan")
    yield f"has {len(scores)} rows, all from the first model"
    first = pd.read_csv("out/v1/test.csv", index_col="loan").loc[scores.index]
    assert (scores["posterior_default"] - first["posterior_default"]).abs().max() < 1e-12
    assert set(scores["model_id"]) == {results("scored/monday")["run"]["model"]["id"]}
    assert Path("out/scored/history.html").exists()


def experiments():
    linear = results("linear")["crossvalidation"]
    yield f"misclassifies {178 * (1 - linear['accuracy']):.0f} of the wines"
    yield f"report {error(linear):.1%}"
    yield f"{len(results('auto')['experiment']['candidates'])} here"
    assert "| out/linear | wine.csv | Linear |" in Path("out/comparison.md").read_text("utf-8")


def images():
    yield f"by field gives an error of {error(results('scene')['crossvalidation']):.1%}"
    run_line("discrim run scene.yaml --no-prefect --set validate.folds=5 --set test=null")
    yield f"falls to {error(results('scene')['crossvalidation']):.1%}"


FIGURES = {
    "images": images,
    "risk-scores": risk_scores,
    "spectra": spectra,
    "nightly-scoring": nightly_scoring,
    "experiments": experiments,
}
