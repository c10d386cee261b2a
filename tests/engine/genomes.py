"""A small simulated genome in sibships, with its dense kinship."""

import numpy as np
import pandas as pd

from lmm_core.columns import StoredColumns
from lmm_core.columns.packed import PackedGenotypes
from lmm_core.design.model import INTERCEPT, Design, Kinship
from lmm_core.simulation.markers import simulate_markers
from tests.engine.designs import grouping


def make_genome(seed=0, n_rows=240, p=600, *, heritability=0.5, cages=True, effects=(0.8,)):
    """The first effect is on the middle marker, and the others follow it at steps of p / 7."""
    rng = np.random.default_rng(seed)
    family = rng.permutation(n_rows) // 6
    markers = simulate_markers(n_rows, p, rng, families=family, block_size=10)
    genotypes, names = markers.genotypes.astype(float), tuple(markers.map["marker"])
    X = StoredColumns(
        PackedGenotypes.of(markers.genotypes.T), np.arange(p), np.arange(n_rows), np.zeros(p)
    )
    W, cage = standardised(genotypes), grouping("cage", rng.permutation(n_rows) // 4)
    C = np.column_stack([np.ones(n_rows), rng.standard_normal(n_rows)])
    y = C @ [2, 0.5] + np.sqrt(heritability / p) * W @ rng.standard_normal(p)
    y += np.sqrt(0.9 - heritability) * rng.standard_normal(n_rows)
    y += cages * 0.5 * rng.standard_normal(len(cage.labels))[cage.codes]
    y += W[:, causal(p, len(effects))] @ np.array(effects, float)
    places = pd.DataFrame(
        {
            "chromosome": markers.map["chromosome"].astype(str).to_numpy(),
            "position": markers.map["position"].to_numpy(float),
            "allele": "A",
        },
        pd.Index(names, name="term"),
    )
    labels = tuple(f"m{i:05}" for i in range(n_rows))
    kinship = None if cages else Kinship(rng.permutation(n_rows), labels, None, X)
    groupings = (cage,) if cages else ()
    return Design(y, C, X, groupings, "y", (INTERCEPT, "age"), names, kinship, markers=places)


def causal(p, count=1):
    return (p // 2 + np.arange(count) * (p // 7)) % p


def standardised(X):
    spread = X.std(axis=0)
    return (X - X.mean(axis=0)) / np.where(spread > 0, spread, np.inf)


def kinship_of(X):
    W = standardised(X)
    return W @ W.T / np.count_nonzero(X.std(axis=0))


def generalised_least_squares(sigma, C, X, y):
    """Each column of X beside C: its estimate and standard error."""
    root = np.linalg.inv(np.linalg.cholesky(sigma))
    rows = []
    for x in X.T:
        F = root @ np.column_stack([C, x])
        beta, [squares], *_ = np.linalg.lstsq(F, root @ y)
        rows.append(
            (beta[-1], np.sqrt(squares / (len(y) - len(beta)) * np.linalg.inv(F.T @ F)[-1, -1]))
        )
    return np.array(rows).T
