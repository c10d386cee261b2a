"""Coverage, width and variance components of the calibrated method, beside the paper's.

python -m benchmarks.calibration [table1] [harder] [variances] [--replicates N] [--seed N]
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import arguments, show
from lmm_core.inference.multiplicity import critical_values
from lmm_core.settings import Settings
from lmm_core.simulation.replicates import run_replicates
from lmm_core.simulation.simulator import TREATMENT, Scenario, simulate

HALF, ZERO = "x2", "x6"
TABLE_1 = [
    Scenario(q=q, m=m, psi=psi)
    for psi in ("positive-definite", "singular")
    for q in (2, 8, 14)
    for m in (4, 8, 12)
]
VARIATIONS: dict[str, dict] = {
    "Toeplitz 0.8": {"toeplitz": 0.8},
    "unbalanced": {"unbalanced": True},
    "t5 errors": {"errors": "t5"},
    "unequal noise": {"errors": "unequal"},
    "rho 0.2": {"rho": 0.2},
}
HARDER = [
    *(
        (name, Scenario(q=q, m=m, **change))
        for name, change in VARIATIONS.items()
        for q, m in [(2, 4), (8, 8), (14, 12)]
    ),
    *(("8 clusters, treated", Scenario(q=q, m=18, treatment=0.5)) for q in (1, 2)),
    *(("12 clusters, treated", Scenario(q=q, m=12, treatment=0.5)) for q in (1, 2)),
]
# (m, q) and the mean absolute errors of σ²_e, η₁ and η₂ in the paper's Table 4.
TABLE_4 = {
    "diagonal": {
        (4, 2): (0.115, 0.206, 0.207),
        (8, 2): (0.091, 0.212, 0.249),
        (8, 4): (0.122, 0.164, 0.166),
        (12, 2): (0.087, 0.268, 0.245),
        (12, 6): (0.126, 0.163, 0.160),
    },
    "singular": {
        (4, 2): (0.076, 0.150, 0.050),
        (8, 2): (0.070, 0.171, 0.020),
        (8, 4): (0.071, 0.136, 0.027),
        (12, 2): (0.076, 0.197, 0.015),
        (12, 6): (0.078, 0.116, 0.019),
    },
}


def by_term(scenario: Scenario, settings: Settings, count: int) -> pd.DataFrame:
    terms = run_replicates(scenario, settings, count).terms
    return terms.groupby("term")[["covered", "width"]].mean()


def oracle_widths(scenario: Scenario, seed: int, count: int) -> tuple[float, float]:
    """Generalised least squares with the true covariance, on the true support and x6."""
    errors = []
    for k in range(count):
        simulated = simulate(scenario, (seed, k))
        X, [grouping] = simulated.design.X[:, :6], simulated.design.groupings
        together = grouping.codes[:, None] == grouping.codes
        sigma = grouping.Z @ scenario.psi_matrix @ grouping.Z.T * together
        information = X.T @ np.linalg.solve(sigma + np.diag(simulated.noise_variances), X)
        errors.append([np.linalg.inv(information[:5, :5])[1, 1], np.linalg.inv(information)[5, 5]])
    half, zero = 2 * critical_values(np.array(np.inf), 0.95) * np.sqrt(errors).mean(axis=0)
    return half, zero


def table1(settings: Settings, count: int) -> pd.DataFrame:
    rows = []
    for scenario in TABLE_1:
        ours = by_term(scenario, settings, count)
        paper = by_term(scenario, replace(settings, method="paper"), count)
        oracle = oracle_widths(scenario, settings.seed, count)
        row = {"psi": scenario.psi, "q": scenario.q, "m": scenario.m}
        for term, beta, best in zip((HALF, ZERO), (0.5, 0), oracle, strict=True):
            row[f"cover {beta}"] = ours.covered[term]
            row[f"paper cover {beta}"] = paper.covered[term]
            row[f"width/paper {beta}"] = ours.width[term] / paper.width[term]
            row[f"width/oracle {beta}"] = ours.width[term] / best
        rows.append(row | {"least cover": ours.covered.min()})
    return pd.DataFrame(rows)


def harder(settings: Settings, count: int) -> pd.DataFrame:
    rows = []
    for name, scenario in HARDER:
        covered = by_term(scenario, settings, count).covered
        terms = ["x1", HALF, "x3", "x4", "x5", ZERO, TREATMENT]
        labels = ["1", "0.5", "0.2", "0.1", "0.05", "0", TREATMENT]
        cover = {
            f"cover {label}": covered.get(term) for term, label in zip(terms, labels, strict=True)
        }
        rows.append({"design": name, "q": scenario.q, "m": scenario.m, **cover})
    return pd.DataFrame(rows)


def variances(settings: Settings, count: int) -> pd.DataFrame:
    rows = []
    for psi, cells in TABLE_4.items():
        for (m, q), published in cells.items():
            scenario, first = Scenario(q=q, m=m, psi=psi), np.arange(q) < q // 2
            basis = np.array([np.diag(first), np.diag(~first)]).tolist()
            halves = replace(settings, covariance=basis)
            fits = run_replicates(scenario, halves, count, variances=True).fits
            truth = [scenario.noise_variance, *np.diag(scenario.psi_matrix)[[0, -1]]]
            errors = (fits[["noise_variance", "eta1", "eta2"]] - truth).abs().mean(skipna=False)
            row = {"psi": psi, "m": m, "q": q}
            for name, ours, theirs in zip(
                ("noise", "eta1", "eta2"), errors, published, strict=True
            ):
                row |= {name: ours, f"published {name}": theirs}
            rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parts = {"table1": table1, "harder": harder, "variances": variances}
    given = arguments(__doc__, parts, replicates=2000)
    for part in given.parts:
        show(part, parts[part](Settings(seed=given.seed), given.replicates), mean=True)
