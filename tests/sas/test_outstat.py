"""A rule that SAS saved scores as its own coefficients do. The tables are written here, in SAS's layout."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
from scipy.special import softmax
from sklearn.datasets import load_iris

import discrim_core
from discrim_core import InputError
from discrim_core.io.stores.outstat.rule import read_outstat

NAMES = ["Length", "Width", "Girth"]


def sample(seed, groups=("01", "NA", "cod")):
    random = np.random.default_rng(seed)
    rows = [random.normal(size=(n, 3)) @ (np.eye(3) + random.random((3, 3))) + 20 + n / 10 for n in (12, 20, 31)]
    return dict(zip(groups, rows, strict=False))


def quasi_inverse(matrix, scale, singular):
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    null = values < 1e-12
    values[null] = singular * values[~null].mean()
    return (vectors / values) @ vectors.T / np.outer(scale, scale), np.log(values).sum() + 2 * np.log(scale).sum()


def outstat(rows, pooled, priors=None, names=NAMES, weighted=False, singular=1e-8):
    table = []

    def add(group, kind, figures, name=""):
        if np.ndim(figures) == 2:
            table.extend([group, kind, variable, *row] for variable, row in zip(names, figures, strict=True))
        else:
            table.append([group, kind, name, *np.broadcast_to(figures, len(names))])

    weights = {t: np.linspace(0.5, 3, len(x)) if weighted else np.ones(len(x)) for t, x in rows.items()}
    means = {t: np.average(x, axis=0, weights=weights[t]) for t, x in rows.items()}
    cross = {t: (weights[t] * (x - means[t]).T) @ (x - means[t]) for t, x in rows.items()}
    everything = np.concatenate(list(rows.values()))
    together = sum(cross.values()) / (len(everything) - len(rows))
    add("", "N", len(everything))
    add("", "MEAN", everything.mean(axis=0))
    add("", "PSSCP", sum(cross.values()))
    add("", "PCOV", together)
    add("", "COV", np.cov(everything.T))
    for t, x in rows.items():
        own = cross[t] / (len(x) - 1)
        deviation = np.sqrt(np.diag(own))
        inverse, log_determinant = quasi_inverse(together if pooled else own, everything.std(axis=0, ddof=1), singular)
        add(t, "N", len(x))
        if weighted:
            add(t, "SUMWGT", weights[t].sum())
        add(t, "MEAN", means[t])
        add(t, "PRIOR", priors[t] if priors else 1 / len(rows))
        add(t, "CSSCP", cross[t])
        add(t, "COV", own)
        add(t, "STD", deviation)
        add(t, "CORR", own / np.outer(deviation, deviation))
        kind, constant = "LINEAR", -means[t] @ inverse @ means[t] / 2 + (np.log(priors[t]) if priors else 0)
        if not pooled:
            kind, constant = "QUAD", constant - log_determinant / 2
            add(t, "LNDETERM", log_determinant)
            add(t, "QUAD", -inverse / 2)
        add(t, kind, inverse @ means[t], "_LINEAR_")
        add(t, kind, constant, "_CONST_")
    if pooled:
        add("", "LNDETERM", log_determinant)
    return pd.DataFrame(table, columns=["Kind", "_TYPE_", "_NAME_", *names])


def posteriors(table, x):
    """By SAS's saved coefficients alone, which is not how the product computes them."""
    scores = {}
    for group, rows in table[table._TYPE_.isin(["LINEAR", "QUAD"])].groupby("Kind"):
        figures = rows.set_index("_NAME_")[NAMES]
        curve = np.einsum("ij,jk,ik->i", x, figures.loc[NAMES], x) if len(figures) > 2 else 0
        scores[group] = curve + x @ figures.loc["_LINEAR_"].to_numpy() + figures.loc["_CONST_"].iloc[0]
    return softmax(np.column_stack(list(scores.values())), axis=1)


def saved(table, path):
    if path.suffix == ".xpt":
        pyreadstat.write_xport(table, str(path), file_format_version=5, table_name="RULE")
    else:
        table.to_csv(path, index=False, float_format="%.10g")  # as PROC EXPORT does
    return str(path)


def scored(folder, table, name, rows, **more):
    rows.to_csv(folder / "new.csv", index=False)
    job = {"model": saved(table, folder / name), "test": {"path": folder / "new.csv"}, "output": {"path": folder / "o"}}
    discrim_core.run(job | more)
    return xr.open_zarr(folder / "o/test.zarr", consolidated=False).load()


def test_a_mixed_table_with_by_scores_as_its_coefficients_do(tmp_path):
    tables = {
        10: outstat(sample(1), pooled=True, priors={"01": 0.7, "NA": 0.2, "cod": 0.1}, weighted=True),
        9: outstat(sample(2), pooled=False, priors={"01": 0.1, "NA": 0.3, "cod": 0.6}),
    }
    table = pd.concat(tables, names=["Lake"]).reset_index(level=0)
    x, lake = np.concatenate(list(sample(3).values())), np.resize([9, 10], 63)
    scores = scored(tmp_path, table, "rule.xpt", pd.DataFrame(x, columns=NAMES).assign(Lake=lake).iloc[:, ::-1])
    assert list(scores.group.values) == ["01", "NA", "cod"]
    for value in tables:
        np.testing.assert_allclose(
            scores.posterior[lake == value], posteriors(tables[value], x[lake == value]), atol=1e-9
        )
    again = {"model": tmp_path / "o/model.zarr", "output": {"path": tmp_path / "again"}}
    discrim_core.run(again | {"test": {"path": tmp_path / "new.csv"}})
    np.testing.assert_allclose(
        xr.open_zarr(tmp_path / "again/test.zarr", consolidated=False).posterior, scores.posterior
    )


def test_the_config_may_replace_the_saved_priors(tmp_path):
    rows, x = sample(4), np.concatenate(list(sample(5).values()))
    table = outstat(rows, pooled=False, priors={"01": 0.7, "NA": 0.2, "cod": 0.1})
    scores = scored(tmp_path, table, "rule.csv", pd.DataFrame(x, columns=NAMES), rule={"priors": "equal"})
    np.testing.assert_allclose(scores.posterior, posteriors(outstat(rows, pooled=False), x), atol=1e-6)


@pytest.mark.parametrize("dropped", [[], ["CSSCP"], ["CSSCP", "COV"], ["CSSCP", "COV", "CORR", "PSSCP"]])
def test_any_form_of_the_covariances_serves(tmp_path, dropped):
    rows = sample(6, groups=("1", "2", "10"))
    table = outstat(rows, pooled=True, priors={t: len(x) / 63 for t, x in rows.items()})
    table = table[~table._TYPE_.isin(dropped)].replace({"Kind": {"": "."}}).sample(frac=1, random_state=0)
    model = read_outstat(saved(table, tmp_path / "rule.csv"))
    rule = model.rules[()]
    assert (model.groups, model.roles.class_, rule.settings.priors) == (["1", "2", "10"], "Kind", "proportional")
    expected = sum(np.cov(x.T) * (len(x) - 1) for x in rows.values()) / 60
    np.testing.assert_allclose(rule.statistics.matrix(), expected, rtol=1e-8)
    assert bool(model.notes) == ("CORR" in dropped)


@pytest.mark.parametrize("singular", [1e-8, 1e-4])
@pytest.mark.parametrize("pooled", [True, False])
def test_a_singular_rule_keeps_its_criterion(tmp_path, pooled, singular):
    rows = {t: np.column_stack([x[:, :2], x[:, 0] + x[:, 1]]) for t, x in sample(7).items()}
    rule = read_outstat(saved(outstat(rows, pooled, singular=singular), tmp_path / "rule.xpt")).rules[()]
    assert (rule.settings.singular, rule.statistics.whitener().rank) == (pytest.approx(singular), 2)


def test_the_figures_that_sas_prints_for_iris(tmp_path):
    """From SAS's listing of the OUTSTAT= data set in its manual's example, "Normal-Theory Discriminant Analysis"."""
    iris = load_iris()
    rows = {name: iris.data[iris.target == t] * 10 for t, name in enumerate(iris.target_names)}
    table = outstat(rows, pooled=False, names=list("abcd")).round(2)
    linear = [[4.46, -0.76, 3.36, -3.13], [1.80, 1.60, 0.33, -1.47], [0.74, 1.32, 0.62, 0.97]]
    table.loc[table._NAME_ == "_LINEAR_", "a":] = linear
    table.loc[table._NAME_ == "_CONST_", "a":] = np.tile([[-121.83], [-76.55], [-75.82]], 4)
    table.loc[table._TYPE_ == "LNDETERM", "a":] = np.tile([[5.35], [7.55], [9.49]], 4)
    model = read_outstat(saved(table, tmp_path / "iris.csv"))
    assert (model.rules[()].pooled, model.rules[()].settings.priors) == (False, "equal")
    assert "only 2 decimals" in model.notes[0]


def changed(table, where, change):
    table = table.copy()
    table.loc[where & (table.Kind == "cod"), NAMES] += change
    return table


FAULTS = {
    "neither a model.zarr nor": lambda t: t[NAMES],
    "no normal-theory rule": lambda t: t[t._TYPE_ != "QUAD"],
    "no cross-products or covariances": lambda t: t[t._TYPE_.isin(["QUAD", "PRIOR"])],
    "the QUAD row '_CONST_' of group 'cod' is absent": lambda t: t[:-1],
    "the PRIOR row of group '01' is absent": lambda t: t[t._TYPE_ != "PRIOR"],
    "the MEAN row of group 'cod' lacks a value": lambda t: changed(t, t._TYPE_ == "MEAN", [0, np.nan, 0]),
    "is there twice": lambda t: pd.concat([t, t]),
    "rows for 'Girth', but no such column": lambda t: t.drop(columns="Girth"),
    "'More', but no covariances": lambda t: t.assign(More=1.0),
    "no class column": lambda t: t.drop(columns="Kind"),
    "not symmetric": lambda t: changed(t, (t._TYPE_ == "CSSCP") & (t._NAME_ == "Width"), [5, 0, 0]),
    "do not give the saved _CONST_ rows": lambda t: changed(t, t._NAME_ == "_CONST_", 0.5),
    "do not give the saved _LINEAR_ coefficients of group 'cod'": lambda t: changed(t, t._TYPE_ == "MEAN", 0.1),
    "do not give the saved LNDETERM of group 'cod'": lambda t: changed(t, t._TYPE_ == "N", 5),
}


@pytest.mark.parametrize("expected", FAULTS)
def test_a_table_that_cannot_be_used_whole(tmp_path, expected):
    path = saved(FAULTS[expected](outstat(sample(8), pooled=False)), tmp_path / "rule.csv")
    with pytest.raises(InputError) as caught:
        read_outstat(path)
    assert str(caught.value).startswith(path)
    assert expected in str(caught.value)
