from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lmm_core.figures import inflation_factor, quantiles


def test_inflation_factor_is_the_genomic_control_of_the_predictors(result):
    p_values = result.coefficients.query("role == 'predictor'")["p_value"]
    expected = np.median(stats.chi2.isf(p_values, 1)) / stats.chi2.median(1)
    assert inflation_factor(result) == pytest.approx(expected)


def test_inflation_factor_is_missing_with_no_predictors(result):
    covariates = result.coefficients.query("role == 'covariate'")
    assert np.isnan(inflation_factor(replace(result, coefficients=covariates)))


def test_a_t_statistic_is_drawn_at_its_normal_equivalent():
    t = np.array([-3.0, 0.5, 2.571])
    table = pd.DataFrame({"z": t, "df": 5.0, "p_value": 2 * stats.t.sf(abs(t), 5)})
    assert quantiles.normal_scores(table) == pytest.approx(stats.norm.ppf(stats.t.cdf(t, 5)))
    assert quantiles.minus_log10_p(table) == pytest.approx(-np.log10(table["p_value"]))


def test_a_p_value_that_underflowed_stays_on_the_plot():
    table = pd.DataFrame({"z": [50.0], "df": np.inf, "p_value": 0.0})
    # R: -(pnorm(-50, log.p = TRUE) + log(2)) / log(10)
    assert quantiles.minus_log10_p(table) == pytest.approx([544.665], abs=1e-3)


def test_the_band_holds_each_sorted_p_value_95_times_in_100():
    positions, low, high = quantiles.uniform_band(200)
    ranks = np.searchsorted(quantiles.plotting_positions(200), positions)
    draws = np.sort(np.random.default_rng(0).uniform(size=(10_000, 200)))[:, ranks]
    assert (ranks[0], ranks[-1]) == (0, 199)
    assert ((low <= draws) & (draws <= high)).mean(axis=0) == pytest.approx(0.95, abs=0.01)


def test_positions_and_quartile_line_match_r():
    # ppoints(4), and qqline's intercept and slope for c(1, 2, 4, 8, 16)
    assert quantiles.plotting_positions(4) == pytest.approx(
        [0.1470588, 0.3823529, 0.6176471, 0.8529412]
    )
    assert quantiles.quartile_line(np.array([1.0, 2, 4, 8, 16])) == pytest.approx((5, 4.447807))
