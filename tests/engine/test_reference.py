"""Against values computed in R with glmnet, clubSandwich and lme4."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lmm_core import DataFile, Roles, Settings, run_analysis

REFERENCE = Path(__file__).parent / "reference"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def fitted(path, settings, **roles):
    return run_analysis(DataFile(path), Roles(**roles), settings).result


def as_r_names(coefficients):
    return coefficients.set_index(coefficients["term"].str.replace(r"[\[\]]", "", regex=True))


def assert_matches(result, expected):
    theirs = pd.DataFrame(expected["coefficients"]).set_index("term")
    ours = result.coefficients.set_index("term")
    for column in ("estimate", "lasso"):
        gaps = (ours.loc[theirs.index, column] - theirs[column]) / theirs["std_error"]
        assert gaps.abs().max(skipna=False) < 1e-5
    np.testing.assert_allclose(ours.loc[theirs.index, "std_error"], theirs["std_error"], rtol=1e-5)
    selected = ours.query("role == 'predictor' and abs(lasso) > 0").index
    assert list(selected) == expected["selected"]
    assert (result.sigma, result.lam, result.effective_sample_size) == pytest.approx(
        (expected["sigma"], expected["lambda"], expected["effective_sample_size"]), rel=1e-5
    )
    psi = expected["variance_components"]["psi_upper_triangle"]
    psi = psi if len(psi) == 1 else [psi[0], psi[2], psi[1]]
    components = [*psi, expected["variance_components"]["noise_variance"]]
    np.testing.assert_allclose(result.variance_components["estimate"], components, rtol=1e-5)


@pytest.mark.parametrize("expected", reference("slopes")["fits"], ids=lambda fit: f"a={fit['a']}")
def test_random_slope(expected):
    result = fitted(
        REFERENCE / "slopes.csv",
        Settings(method="paper", a=expected["a"]),
        response="y",
        clusters=["subject"],
        slopes=["month"],
        covariates=["month"],
    )
    assert_matches(result, expected)


def test_thinned_mice(shared):
    result = fitted(
        shared / "data/mice/mice_thin.csv.gz",
        Settings(method="paper", a=2),
        response="bmi",
        clusters=["cage"],
        covariates=["sex"],
    )
    assert_matches(result, reference("mice_thin")["fits"][0])


@pytest.mark.parametrize(("method", "column"), [("paper", "cr0"), ("calibrated", "cr2")])
def test_sandwich_with_no_predictors(shared, method, column):
    result = fitted(
        shared / "data/classic/cognitive.csv",
        Settings(method=method, a=2),
        response="ravens",
        clusters=["schoolid"],
        covariates=["year", "treatment", "sex"],
        no_predictors=True,
    )
    theirs = pd.DataFrame(reference("clubsandwich")["coefficients"]).set_index("term")
    ours = as_r_names(result.coefficients).loc[theirs.index]
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-7)
    np.testing.assert_allclose(ours["std_error"], theirs[f"std_error_{column}"], rtol=1e-7)
    np.testing.assert_allclose(ours["df"], theirs["df"] if column == "cr2" else np.inf, rtol=1e-7)


LME4_ROLES = {
    "sleepstudy.csv": {"clusters": ["Subject"], "covariates": ["Days"], "slopes": ["Days"]},
    "exam.csv": {
        "clusters": ["school"],
        "covariates": ["standLRT", "sex", "schgend"],
        "references": {"schgend": "mixed"},
    },
    "dyestuff2.csv": {"clusters": ["Batch"]},
    "pastes.csv": {"clusters": ["batch", "cask"], "nested": True},
    "penicillin.csv": {"clusters": ["plate", "sample"]},
    "cognitive.csv": {"clusters": ["schoolid", "id"], "covariates": ["year", "treatment", "sex"]},
}


@pytest.mark.parametrize("model", reference("lme4"), ids=lambda model: model["file"])
def test_lme4(shared, model):
    result = fitted(
        shared / "data/classic" / model["file"],
        Settings(),
        response=model["formula"].split()[0],
        no_predictors=True,
        **LME4_ROLES[model["file"]],
    )
    theirs = pd.DataFrame(model["coefficients"]).set_index("term")
    ours = as_r_names(result.coefficients).loc[theirs.index]
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.02 * theirs["std_error"]).all()

    components = result.variance_components
    assert len(components) == len(model["variance_components"])
    for part in model["variance_components"]:
        term = f"cov({part['var1']}, {part['var2']})" if "var2" in part else part.get("var1", "")
        own = components["group"].str.contains(rf"\b{part['grp'].split(':')[0]}$")
        [estimate] = components.loc[own & (components["term"] == term), "estimate"]
        assert estimate == pytest.approx(part["vcov"], rel=2e-3, abs=1e-6)
