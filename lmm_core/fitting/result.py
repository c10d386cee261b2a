"""What a fit found. Only tables and plain values, so that it can be saved and shown anywhere."""

from dataclasses import dataclass

import pandas as pd

from lmm_core.settings import Settings


@dataclass(frozen=True, eq=False)
class TrustCheck:
    """The chosen settings, rerun on responses simulated for the user's own design."""

    runs: int
    passed: bool
    # In plain words with Monte Carlo error; the first sentence is the verdict.
    sentences: tuple[str, ...]
    # measure, value, std_error, target, passed. The last two are missing where there is no target.
    measures: pd.DataFrame
    # expected, low, high: 95% bounds of the sorted z-scores with no effects, by normal quantile.
    envelope: pd.DataFrame
    # effect, single, in_set, planted: the share of planted effects found, by their size in
    # response units per standard deviation of the predictor.
    power: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Result:
    """A number that the data cannot identify is NaN, and a note says why."""

    settings: Settings
    response: str
    formula: str
    n_rows: int
    n_clusters: int  # of the first random factor
    n_predictors: int  # those in the model, without the constant and the aliased
    a: dict[str, float]  # by random factor
    lam: float  # NaN with no predictors
    sigma: float
    effective_sample_size: float
    variance_estimator: str  # a phrase, such as "CR2 sandwich over 523 clusters of cage"

    # term, role, lasso, estimate, std_error, z, df, p_value, ci_low, ci_high, q_value, discovery,
    # note. Covariates come first. `z` is estimate / std_error; `df` is infinite where it is normal.
    coefficients: pd.DataFrame
    # group, term, estimate, std_error. A covariance's term is "cov(u, v)"; Residual comes last.
    variance_components: pd.DataFrame
    # group, cluster, term, size, estimate, std_error
    cluster_effects: pd.DataFrame
    # lead, members (a tuple of terms, the lead first), q_value, discovery
    predictor_sets: pd.DataFrame
    # Each random factor's and Residual's share of the variance left by the fixed effects,
    # averaged over rows. For one random intercept, its share is the intraclass correlation.
    variance_shares: dict[str, float]

    # a, criterion, std_error: lower is better. Empty when `a` was given or factors are several.
    a_curve: pd.DataFrame
    a_criterion: str  # the name of that criterion, or "" when `a` was given
    # lam, term, coefficient: the knots of the Lasso path down to below `lam`, on the scale of
    # standardised predictors.
    lasso_path: pd.DataFrame
    # row, response, fitted (fixed effects only), residual (less the cluster effects too),
    # whitened_residual
    residuals: pd.DataFrame
    # By term: the coefficients behind `fitted` and predictions, in the user's units.
    fitted_coefficients: pd.Series

    notes: tuple[str, ...]
    check: TrustCheck | None = None
