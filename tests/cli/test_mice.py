"""The paper's mouse study, in each form that a lab might hold it."""

import json
from pathlib import Path

import pandas as pd
import pytest

from lmm_core.cli import main

PAPER = ["--cluster", "cage", "--a", "2", "--method", "paper"]
PHENOTYPES = "--id SUBJECT.NAME --response Obesity.BMI --covariate GENDER --covariate Biochem.Age"
# Every marker stays in the model, so these have the z-scores of the whole analysis.
SOME = ["--test", "rs1347*"]


@pytest.fixture(scope="module")
def results(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("mice")
    roles = ["--response", "bmi", "--covariate", "sex", "--covariate", "age"]
    data = str(shared / "data/mice/mice.csv.gz")
    assert main(["fit", data, *roles, *PAPER, "--out", str(out)]) == 0
    return out


def test_every_marker_is_inferred(results):
    summary = json.loads((results / "summary.json").read_text())
    sizes = [summary[key] for key in ("n_rows", "n_clusters", "n_predictors")]
    assert sizes == [1814, 523, 8918]
    markers = pd.read_csv(results / "coefficients.csv").query("role == 'predictor'")
    assert len(markers) == 10_346
    assert (markers["z"].notna() | markers["note"].notna()).all()
    assert markers["z"].count() == 8918
    assert (results / "report.html").stat().st_size < 4e6


@pytest.mark.parametrize(
    "files",
    [
        "{}/phenotypes.csv --join {}/genotypes.bed",
        "{}/mice.RData --object mice.pheno --join {}/mice.RData --read join:object=mice.X",
    ],
)
def test_the_labs_files_give_the_same_z_scores(results, shared, run, files):
    paths = [word.format(shared / "data/mice") for word in files.split()]
    done = run("fit", *paths, *PHENOTYPES.split(), *PAPER, *SOME, "--out", "results")
    assert done.status == 0, done.err
    ours, expected = (pd.read_csv(out / "coefficients.csv") for out in (Path("results"), results))
    assert ours["term"][3:].tolist() == expected["term"][3:].tolist()
    tested = ours["z"].notna()
    assert tested.sum() > 500
    assert ours["z"][tested].tolist() == pytest.approx(expected["z"][tested].tolist(), abs=1e-4)
