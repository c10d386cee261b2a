"""Row order, cluster labels, units and the number of workers change no z-score."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmm_core import Settings
from lmm_core.fitting.cache import ScoreCache
from lmm_core.fitting.pipeline import fit
from tests.engine.designs import KINDS, make_design

IN_UNITS = ["estimate", "std_error", "ci_low", "ci_high"]


def reordered(design, rng):
    rows = rng.permutation(len(design.y))
    groupings = tuple(replace(g, codes=g.codes[rows], Z=g.Z[rows]) for g in design.groupings)
    kinship = design.kinship and replace(design.kinship, codes=design.kinship.codes[rows])
    y, C, X = design.y[rows], design.C[rows], design.X.dense()[rows]
    return replace(design, y=y, C=C, X=X, groupings=groupings, kinship=kinship)


def relabelled(design, rng):
    groupings = (
        replace(g, codes=rng.permutation(len(g.labels))[g.codes]) for g in design.groupings
    )
    return replace(design, groupings=tuple(groupings))


def in_other_units(design, rng):
    def units(count):
        return 10 ** rng.uniform(-6, 6, count)

    groupings = (
        replace(g, Z=g.Z * np.append(1, units(len(g.terms) - 1))) for g in design.groupings
    )
    y, X = design.y * units(1), design.X.dense() * units(design.X.shape[1])
    return replace(design, y=y, X=X, C=design.C * [1, *units(1)], groupings=tuple(groupings))


@pytest.mark.parametrize("method", ["paper", "calibrated"])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000))
def test_order_labels_and_units(method, kind, seed):
    design, rng = make_design(kind, seed, p=100), np.random.default_rng(seed)
    expected = fit(design, Settings(method=method))
    for change in (reordered, relabelled, in_other_units):
        result = fit(change(design, rng), Settings(method=method))
        assert result.a == expected.a
        np.testing.assert_allclose(result.coefficients["z"], expected.coefficients["z"], atol=1e-5)
        sets = (r.predictor_sets.drop(columns=IN_UNITS) for r in (result, expected))
        pd.testing.assert_frame_equal(*sets, atol=1e-6)
        np.testing.assert_allclose(result.scan["p_value"], expected.scan["p_value"], atol=1e-5)
        assert result.variance_shares == pytest.approx(
            expected.variance_shares, abs=1e-5, nan_ok=True
        )
    assert np.isfinite(expected.coefficients["z"]).all()


def test_origins_of_the_response_predictors_and_slopes():
    design = make_design("slopes")
    [cage] = design.groupings
    moved = replace(
        design,
        y=design.y + 1e4,
        X=design.X.dense() - 500,
        groupings=(replace(cage, Z=cage.Z + np.array([0, 2e4])),),
    )
    before, after = (fit(d, Settings()).coefficients["z"][2:] for d in (design, moved))
    np.testing.assert_allclose(after, before, atol=1e-6)


def test_number_of_workers():
    design = make_design(n_rows=600, p=900)
    one, three = (fit(design, Settings(jobs=jobs)).coefficients for jobs in (1, 3))
    pd.testing.assert_frame_equal(one, three, rtol=1e-10)


def test_testing_a_few_gives_their_rows_of_the_whole_fit():
    design, chosen = make_design(n_rows=600, p=900), np.array([1, 5, 800])
    whole = fit(design, Settings(method="paper", a=1)).coefficients
    few = fit(replace(design, tested=chosen), Settings(method="paper", a=1)).coefficients
    np.testing.assert_allclose(few["z"][2 + chosen], whole["z"][2 + chosen], atol=1e-8)
    assert (few["note"] == "not tested").sum() == 897


def test_a_cache_reuses_scores_only_where_they_are_the_same():
    design, cache = make_design(), ScoreCache()

    def scored(design, **changes):
        stages, chosen = [], Settings(**{"a": 1} | changes)
        result = fit(design, chosen, lambda stage, _: stages.append(stage), cache)
        pd.testing.assert_frame_equal(result.coefficients, fit(design, chosen).coefficients)
        return any("score" in stage for stage in stages)

    assert scored(design)
    assert not scored(design, lam=0.3, level=0.9)
    assert not scored(replace(design, y=design.y[::-1].copy()))
    assert scored(design, a=2)
    assert scored(design, method="paper")
    edited = design.X.dense().copy()
    edited[3, 70] += 1e-6
    assert scored(replace(design, X=edited))
    assert scored(relabelled(reordered(design, np.random.default_rng(0)), np.random.default_rng(0)))
