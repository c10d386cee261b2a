"""One fit, from a design to a result, for the dashboard, command line and estimator alike."""

import math

import pandas as pd

from lmm_core.design.model import Design
from lmm_core.fitting import tables
from lmm_core.fitting.cache import ScoreCache
from lmm_core.fitting.choose_a import choose_a
from lmm_core.fitting.estimation import Estimation
from lmm_core.fitting.notes import fit_notes
from lmm_core.fitting.result import Result
from lmm_core.fitting.standard_errors import variance_estimator
from lmm_core.fitting.term_tests import factor_tables
from lmm_core.fitting.warm_up import warm_up
from lmm_core.fitting.workspace import Workspace
from lmm_core.progress import Progress, portion, silent
from lmm_core.settings import Settings
from lmm_core.variance.effects import cluster_effects, components_table, variance_shares
from lmm_core.workers import Workers, blas_threads


def fit(
    design: Design, settings: Settings, progress: Progress = silent, cache: ScoreCache | None = None
) -> Result:
    warm_up(progress)
    with blas_threads(Workers(settings.jobs).count):
        progress("Preparing the design", 0.0)
        workspace = Workspace(design, settings, cache)
        workspace.components(settings.covariance)  # refuse a wrong basis before the long work
        tuned = 0.2 if isinstance(settings.a, str) else 0.02
        choice = choose_a(workspace, design.y, settings, portion(progress, 0.0, tuned))
        scoring = portion(progress, tuned + 0.05, 0.88)
        estimation = Estimation(workspace, design.y, choice.ratios, settings, scoring)

        progress("Fitting the Lasso", tuned)
        selection, first = estimation.selection, estimation.first
        progress("Estimating the variance components", tuned + 0.03)
        effects, cluster_part = cluster_effects(estimation.variance_fit, estimation.residual)
        coefficients = tables.coefficients_table(estimation)
        factors = factor_tables(estimation)
        progress("Searching for sets of correlated predictors", 0.95)
        sets = tables.sets_table(estimation, estimation.sets)
        path = tables.path_table(estimation)
    progress("Done", 1.0)

    p = len(selection.whitened.kept)
    return Result(
        settings=settings,
        response=design.response,
        formula=design.formula,
        n_rows=len(design.y),
        n_clusters=len(workspace.structure.factors[0].labels),
        n_predictors=p,
        a=dict(zip(design.factor_names, choice.ratios.a, strict=True)),
        lam=selection.lasso.lam if p else math.nan,
        sigma=selection.sigma,
        effective_sample_size=selection.whitened.proxy.effective_sample_size,
        variance_estimator=variance_estimator(workspace.structure, estimation.method.sandwich),
        coefficients=coefficients,
        variance_components=components_table(estimation.variance_fit),
        cluster_effects=effects,
        predictor_sets=sets,
        variance_shares=variance_shares(estimation.variance_fit),
        a_curve=pd.DataFrame(choice.curve, columns=["a", "criterion", "std_error"]),
        a_criterion=choice.criterion,
        lasso_path=path,
        residuals=tables.residuals_table(estimation, cluster_part),
        fitted_coefficients=pd.Series(
            tables.term_coefficients(estimation, first.columns, first.values),
            index=pd.Index(coefficients["term"], name="term"),
        ),
        notes=(*design.notes, *fit_notes(estimation, choice), *factors.notes),
        term_tests=factors.term_tests,
        contrasts=factors.contrasts,
        adjusted_means=factors.adjusted_means,
    )
