from dataclasses import replace

import numpy as np
import pytest

from lmm_core import Settings
from lmm_core.fitting.pipeline import fit
from lmm_core.inference.saddlepoint import Tails
from lmm_core.simulation.replicates import run_replicates
from lmm_core.simulation.simulator import Scenario
from lmm_core.simulation.trust import check_fit
from tests.engine.genomes import make_genome


@pytest.mark.parametrize("rows", [1_500, 5_000])
@pytest.mark.parametrize("carriers", [3, 12, 100])
def test_tails_match_resampling(carriers, rows):
    rng = np.random.default_rng(carriers)
    residuals = rng.lognormal(0, 0.6, rows)
    residuals = (residuals - residuals.mean()) / residuals.std()
    weights = rng.uniform(0.5, 1.5, carriers)
    weights /= np.linalg.norm(weights)
    draws = np.abs(rng.choice(residuals, (100_000, carriers)) @ weights)
    chances = np.array([0.01, 0.001])
    x = np.quantile(draws, 1 - chances)
    found = Tails.of(residuals, rows).p_values(np.tile(weights, (2, 1)), x)
    assert np.all((found > 0.75 * chances) & (found < 1.6 * chances))


def test_strong_normal_predictors_of_a_small_study_are_not_taken_for_rare_ones():
    on, off = (
        run_replicates(Scenario(), Settings(seed=20000, saddlepoint=flag), 15).terms["width"]
        for flag in (True, False)
    )
    assert on.to_numpy() == pytest.approx(off.to_numpy())


def test_normal_residuals_need_no_correction():
    assert Tails.of(np.random.default_rng(0).standard_normal(500), 499) is None


@pytest.fixture(scope="module")
def rare():
    """Markers with a few carriers, the first of them common; a kinship; and a skewed response."""
    rng = np.random.default_rng(0)
    design = make_genome(0, 300, 200, cages=False)
    X = (rng.random((300, 200)) < 0.008).astype(float)
    X[:, 0] = rng.binomial(2, 0.3, 300)
    design = replace(design, X=X, y=rng.lognormal(0, 0.9, 300))
    return replace(design, kinship=replace(design.kinship, markers=design.X))


def reports(result):
    found = result.coefficients["discovery"].any(), result.predictor_sets["discovery"].any()
    return [*found, len(result.regions) > 0]


def test_rare_markers_are_not_found_in_a_shuffled_skewed_response(rare):
    designs = [replace(rare, y=np.random.default_rng(k).permutation(rare.y)) for k in range(12)]
    plain, corrected = (
        np.sum([reports(fit(design, Settings(saddlepoint=on))) for design in designs], axis=0)
        for on in (False, True)
    )
    assert plain.min() >= 7
    assert corrected.max() <= 1


def test_a_common_marker_is_still_found(rare):
    result = fit(replace(rare, y=rare.y + 1.5 * rare.X.dense()[:, 0]), Settings())
    assert result.coefficients.query("discovery")["term"].tolist() == [rare.predictor_names[0]]
    assert result.regions["lead"].tolist() == [rare.predictor_names[0]]


def test_the_trust_check_sees_the_skew(rare):
    for on in (False, True):
        assert check_fit(rare, fit(rare, Settings(saddlepoint=on)), 30).passed == on


def test_the_trust_check_sees_the_background():
    design = make_genome(7, 360, 400, heritability=0.75, effects=())
    for background, passed in (("off", False), ("auto", True)):
        check = check_fit(design, fit(design, Settings(background=background)), 24)
        false_sets = check.measures.set_index("measure").loc[
            "Runs with a false set, with no effects"
        ]
        assert false_sets["passed"] == passed
        assert any("background of small effects" in sentence for sentence in check.sentences)
