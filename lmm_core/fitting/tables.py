"""A fit's arrays as tables, by the user's names and in the user's row order."""

import numpy as np
import pandas as pd

from lmm_core.arrays import Floats, Ints
from lmm_core.fitting.estimation import Estimation
from lmm_core.fitting.thresholds import judged
from lmm_core.inference.multiplicity import p_values
from lmm_core.inference.sets import PredictorSet
from lmm_core.whitening.aliases import NO_TWIN

PATH_DEPTH = 0.7  # the path is drawn down to this share of λ


def coefficients_table(estimation: Estimation) -> pd.DataFrame:
    design, selection = estimation.workspace.design, estimation.selection
    estimates = estimation.estimates
    n_covariates, n_predictors = design.C.shape[1], design.X.shape[1]
    inferred = np.concatenate(
        [np.arange(n_covariates), n_covariates + selection.whitened.kept[estimation.targets]]
    )
    values = np.full((3, n_covariates + n_predictors), np.nan)
    values[:, inferred] = estimates.estimate, estimates.std_error, estimates.df
    estimate, std_error, df = values

    notes = np.array([""] * n_covariates + _predictor_notes(estimation), object)
    for flagged, note in [
        (np.isnan(estimates.std_error), "no standard error: a single cluster determines it"),
        (np.isnan(estimates.estimate), "not identified: other terms reproduce it exactly"),
        (~estimates.converged, "its score did not converge"),
    ]:
        notes[inferred[flagged]] = note

    lasso = term_coefficients(estimation, selection.lasso.active, selection.lasso.values)
    set_aside = np.setdiff1d(np.arange(n_predictors), selection.whitened.kept)
    lasso[n_covariates + set_aside] = np.nan
    z = estimate / std_error
    table = {
        "term": design.covariate_names + design.predictor_names,
        "role": ["covariate"] * n_covariates + ["predictor"] * n_predictors,
        "lasso": lasso,
        "estimate": estimate,
        "std_error": std_error,
        "z": z,
        "df": df,
        "p_value": p_values(z, df),
    }
    return judged(pd.DataFrame(table), estimation.settings).assign(note=notes.tolist())


def term_coefficients(estimation: Estimation, columns: Ints, values: Floats) -> Floats:
    """Every covariate's and predictor's coefficient in the user's units, given those of U."""
    whitened, response = estimation.selection.whitened, estimation.selection.response
    beta = np.zeros(len(whitened.twin))
    beta[whitened.kept[columns]] = values / whitened.scale[columns]
    return np.concatenate([whitened.covariate_coefficients(response, columns, values), beta])


def sets_table(estimation: Estimation, sets: list[PredictorSet]) -> pd.DataFrame:
    names, whitened = estimation.workspace.design.predictor_names, estimation.selection.whitened
    members = [
        tuple(names[j] for column in found.members for j in np.flatnonzero(whitened.twin == column))
        for found in sets
    ]
    q = np.array([found.q_value for found in sets], float)
    table = {
        "lead": pd.Series([terms[0] for terms in members], dtype="str"),
        "members": pd.Series(members, dtype=object),
        "q_value": q,
        "discovery": q <= estimation.settings.fdr,
    }
    return pd.DataFrame(table)


def path_table(estimation: Estimation) -> pd.DataFrame:
    selection, names = estimation.selection, estimation.workspace.design.predictor_names
    problem, lam = selection.problem, selection.lasso.lam
    crowded = len(selection.lasso.active) > 100  # more would be slow to find, and unreadable
    lams, knots = problem.path(lam if crowded else PATH_DEPTH * lam)
    if problem.columns.scale is not None:
        knots = knots / problem.columns.scale[problem.members]
    drawn = np.argsort(-np.abs(knots).max(axis=0), kind="stable")[:100]
    drawn = drawn[knots[:, drawn].any(axis=0)]
    terms = [names[j] for j in selection.whitened.kept[problem.members[drawn]]]
    table = {
        "lam": np.tile(lams, len(drawn)),
        "term": pd.Series(np.repeat(terms, len(lams)), dtype="str"),
        "coefficient": knots[:, drawn].T.ravel(),
    }
    return pd.DataFrame(table)


def residuals_table(estimation: Estimation, cluster_part: Floats) -> pd.DataFrame:
    design = estimation.workspace.design
    back = np.argsort(estimation.workspace.structure.order)
    table = {
        "row": np.arange(1, len(back) + 1) if design.source_rows is None else design.source_rows,
        "response": design.y,
        "fitted": design.y - estimation.residual[back],
        "residual": (estimation.residual - cluster_part)[back],
        "whitened_residual": estimation.first.residual[back],
    }
    return pd.DataFrame(table)


def _predictor_notes(estimation: Estimation) -> list[str]:
    names, whitened = estimation.workspace.design.predictor_names, estimation.selection.whitened
    kept, twin = whitened.kept, whitened.twin
    copies = np.bincount(twin[twin != NO_TWIN], minlength=len(kept)) - 1
    tested = np.zeros(len(kept), bool)
    tested[estimation.targets] = True

    def note(j: int, column: int) -> str:
        if column == NO_TWIN:
            return "set aside: constant, or a combination of the covariates"
        if kept[column] != j:
            return f"set aside: aliased with {names[kept[column]]}"
        if not tested[column]:
            return "not tested"
        return f"stands for {copies[column]} aliased with it too" if copies[column] else ""

    return [note(j, column) for j, column in enumerate(twin.tolist())]
