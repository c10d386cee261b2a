"""Public studies with a binary or count response, from their files to the report."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

STUDIES = {
    "ohio": (
        "resp --cluster id --covariate age --covariate smoke --family binomial",
        "age",
        -0.113,
    ),
    "epilepsy": (
        "y --cluster subject --covariate trt --covariate lbase --covariate lage --covariate V4 "
        "--family poisson",
        "lbase",
        1.228,
    ),
    "cbpp": (
        "incidence --cluster herd --covariate period --factor period --trials size "
        "--family binomial",
        "period[2]",
        -1.17,
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_classic_study(shared, run, name):
    """The expected estimates are geepack's, and for cbpp the log odds ratio of the totals."""
    flags, term, expected = STUDIES[name]
    data = shared / f"data/classic/{name}.csv"
    assert run("fit", data, "--response", *flags.split(), "--out", "out").status == 0
    table = pd.read_csv("out/coefficients.csv", index_col="term")
    assert table.loc[term, "estimate"] == pytest.approx(expected, rel=0.04)
    assert (table["role"] == "covariate").all()
    ratio = "rate ratio" if name == "epilepsy" else "odds ratio"
    assert ratio in Path("out/report.html").read_text(encoding="utf-8")


def test_coronary_disease_in_penncath(shared, run):
    data = shared / "data/penncath"
    files = [data / "penncath_clinical.csv", "--join", data / "penncath_lite.bed.gz"]
    flags = "--id FamID --response CAD --cluster FamID --covariate sex --covariate age"
    more = "--family binomial --findings-only --background off --out out"
    assert run("fit", *files, *flags.split(), *more.split()).status == 0
    scan = pd.read_csv("out/scan.csv")
    assert 0.4 < scan["p_value"].median() < 0.6
    assert "odds ratio" in Path("out/report.html").read_text(encoding="utf-8")


def test_simulated_counts_are_fitted_by_the_printed_command(run):
    flags = "--family poisson --baseline 3 --dispersion 2 --beta 0.5 --p 20 --out counts.csv"
    command = shlex.split(run("simulate", *flags.split()).out)
    assert run(*command[1:]).status == 0
    row = pd.read_csv("results/coefficients.csv", index_col="term").loc["x1"]
    assert row["ci_low"] < 0.5 < row["ci_high"] < 0.8
