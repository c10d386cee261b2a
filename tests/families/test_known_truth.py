"""Simulated binary and count responses, whose effects are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from lmm_core import InputError, Settings
from lmm_core.families.outcomes import Counts, Successes
from lmm_core.simulation.replicates import run_replicates
from lmm_core.simulation.simulator import Scenario, simulate

SMALL = Scenario(n_rows=240, p=60, q=1, beta=(0.7, 0.3), noise_variance=0.56, family="binomial")


@pytest.mark.parametrize(
    ("kind", "size", "dispersion"),
    [(Successes, 1, 1), (Successes, 12, 1), (Successes, 12, 3), (Counts, 2, 1), (Counts, 2, 4)],
)
def test_draws_have_the_stated_mean_and_dispersion(kind, size, dispersion):
    rng, count = np.random.default_rng(0), 20_000
    outcome, eta = kind(np.zeros(count), np.full(count, size, float)), np.full(count, -0.8)
    y = outcome.draw(eta, rng.standard_normal(count), dispersion, rng)
    share = special.expit(-0.8) if kind is Successes else np.exp(-0.8)
    variance = size * share * (1 - share if kind is Successes else 1)
    assert y.mean() == pytest.approx(size * share, rel=0.04)
    assert y.var() == pytest.approx(dispersion * variance, rel=0.08)


def test_the_simulators_effects_are_averages_over_the_population():
    simulated = simulate(replace(SMALL, n_rows=40_000, p=2, q=2, baseline=0.2), 0)
    design = simulated.design
    columns = np.column_stack([design.C, design.X.dense()])
    residuals = design.y - special.expit(columns @ simulated.coefficients)
    np.testing.assert_allclose(residuals @ columns / 40_000, 0, atol=0.008)
    assert simulated.coefficients[0] == pytest.approx(np.log(0.25))
    assert np.corrcoef(residuals[::4], residuals[1::4])[0, 1] > 0.1


@pytest.mark.parametrize("changed", [{}, {"family": "poisson", "baseline": 2, "dispersion": 3}])
def test_intervals_cover(changed):
    terms = run_replicates(replace(SMALL, **changed), Settings(jobs=1), 50).terms
    assert terms["covered"].mean() > 0.9
    errors = (terms["estimate"] - terms["truth"]) / terms["std_error"]
    assert 0.8 < errors.std() < 1.15
    assert errors.groupby(terms["term"]).mean().abs().max() < 0.5


@pytest.mark.parametrize(
    "changed", [{"family": "gamma"}, {"baseline": 1}, {"dispersion": 2}, {"errors": "t5"}]
)
def test_a_scenario_that_cannot_be_drawn_is_refused(changed):
    with pytest.raises(InputError):
        replace(SMALL, **changed)
