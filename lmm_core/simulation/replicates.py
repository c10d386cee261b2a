"""Fit many simulated data sets, and keep what a Monte Carlo study needs from each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lmm_core.errors import InputError
from lmm_core.fitting.choose_a import choose_a
from lmm_core.fitting.estimation import Estimation
from lmm_core.fitting.tables import term_coefficients
from lmm_core.fitting.warm_up import warm_up
from lmm_core.fitting.workspace import Workspace
from lmm_core.inference.multiplicity import critical_values, p_values
from lmm_core.progress import Progress, silent
from lmm_core.settings import Settings
from lmm_core.simulation.simulator import Scenario, Simulated, simulate
from lmm_core.variance.effects import reported
from lmm_core.workers import Workers, blas_threads, chunks

PIECE = 10  # replicates between progress reports
PROCESSES_FROM = 150  # fewer replicates finish before new processes would have started


@dataclass(frozen=True, eq=False)
class Replicates:
    # replicate, term, truth, estimate, std_error, df, p_value, width, covered. The terms are the
    # covariates, the predictors that `beta` lists, and the next one, whose coefficient is 0.
    terms: pd.DataFrame
    # replicate, a, effective_sample_size, sse (the Lasso's ‖β̂ − β‖²), converged; and with
    # variances, eta1, eta2, … in the order of variance_components.csv, and noise_variance.
    fits: pd.DataFrame


@dataclass(frozen=True)
class _Job:
    scenario: Scenario
    settings: Settings
    variances: bool


def run_replicates(
    scenario: Scenario,
    settings: Settings,
    count: int,
    progress: Progress = silent,
    *,
    variances: bool = False,
) -> Replicates:
    """Replicate k is `simulate(scenario, (settings.seed, k))`, whatever the other settings, so
    two runs with one seed compare methods on the same data."""
    if count < 2:
        raise InputError(f"A study needs at least 2 replicates, not {count}.")
    warm_up(progress)
    job = _Job(scenario, replace(settings, jobs=1, scheduler=None), variances)
    workers = Workers(settings.jobs if count >= PROCESSES_FROM else 1, settings.scheduler)
    parts = workers.spread(_run, job, chunks(count, PIECE), progress, "Simulating", holds_gil=True)
    terms, fits = zip(*(row for part in parts for row in part), strict=True)

    table = pd.DataFrame({name: np.concatenate([t[name] for t in terms]) for name in terms[0]})
    df, error = table["df"].to_numpy(), table["std_error"].to_numpy()
    table["p_value"] = p_values(table["estimate"].to_numpy() / error, df)
    table["width"] = 2 * critical_values(df, settings.level) * error
    table["covered"] = (table["estimate"] - table["truth"]).abs() <= table["width"] / 2
    return Replicates(table, pd.DataFrame(list(fits)))


def watched(simulated: Simulated) -> np.ndarray:
    """The predictors that a replicate infers."""
    return np.arange(min(len(simulated.scenario.beta) + 1, simulated.scenario.p))


def _run(job: _Job, replicates: slice) -> list[tuple[dict, dict]]:
    with blas_threads(1):
        return [_replicate(job, k) for k in range(replicates.start, replicates.stop)]


def _replicate(job: _Job, k: int) -> tuple[dict, dict]:
    simulated = simulate(job.scenario, (job.settings.seed, k))
    design = replace(simulated.design, tested=watched(simulated))
    workspace = Workspace(design, job.settings)
    choice = choose_a(workspace, design.y, job.settings, silent)
    estimation = Estimation(workspace, design.y, choice.ratios, job.settings)
    estimates, lasso = estimation.estimates, estimation.selection.lasso
    n_covariates, scores = design.C.shape[1], estimation.scores[0]
    predictors = estimation.selection.whitened.kept[scores.targets]
    inferred = np.concatenate([np.arange(n_covariates), n_covariates + predictors])
    names = design.covariate_names + design.predictor_names
    terms = {
        "replicate": np.full(len(inferred), k),
        "term": [names[j] for j in inferred],
        "truth": simulated.coefficients[inferred],
        "estimate": estimates.estimate,
        "std_error": estimates.std_error,
        "df": estimates.df,
    }
    errors = term_coefficients(estimation, lasso.active, lasso.values) - simulated.coefficients
    fit = {
        "replicate": k,
        "a": choice.ratios.a[0],
        "effective_sample_size": estimation.selection.whitened.proxy.effective_sample_size,
        "sse": float(np.sum(errors[n_covariates:] ** 2)),
        "converged": bool(lasso.converged and scores.converged.all()),
    }
    if job.variances:
        *eta, fit["noise_variance"] = reported(estimation.variance_fit)[0]
        fit |= {f"eta{j}": value for j, value in enumerate(eta, 1)}
    return terms, fit
