"""Small simulated designs, and their covariances as dense matrices."""

import numpy as np

from lmm_core.design.model import INTERCEPT, Design, Grouping, Kinship

KINDS = ("intercept", "slopes", "wide", "nested", "crossed", "kinship", "kinship and cages")


def grouping(name, labels, slopes=None, intercept=True):
    names, codes = np.unique(labels, return_inverse=True)
    slopes = np.empty((len(codes), 0)) if slopes is None else slopes
    Z = np.column_stack([np.ones((len(codes), int(intercept))), slopes])
    terms = (INTERCEPT,) * intercept + tuple(f"z{j}" for j in range(slopes.shape[1]))
    return Grouping(name, codes, tuple(map(str, names)), Z, terms)


def make_design(kind="intercept", seed=0, n_rows=90, p=120):
    """Unbalanced, with singletons, in shuffled order; x0 and x1 have effects 1.5 and -1."""
    rng = np.random.default_rng(seed)
    cage = rng.integers(n_rows // 4, size=n_rows)
    cage[:2] = [-1, -2]
    groupings, kinship = [grouping("cage", cage)], None
    if kind in ("slopes", "wide"):
        slopes = rng.normal(3, 2, (n_rows, 1 if kind == "slopes" else 4))
        groupings = [grouping("cage", cage, slopes)]
    if kind == "nested":
        groupings.append(grouping("room", cage % 7))
    if kind == "crossed":
        groupings.append(grouping("litter", rng.integers(6, size=n_rows)))
    if kind.startswith("kinship"):
        loadings = rng.standard_normal((n_rows, 12))
        matrix = loadings @ loadings.T / 12 + 0.2 * np.eye(n_rows)
        kinship = Kinship(np.arange(n_rows), tuple(map(str, range(n_rows))), matrix)
        groupings = groupings if kind.endswith("cages") else []

    X = rng.standard_normal((n_rows, p))
    X[:, 1:] += 0.6 * X[:, :-1]
    C = np.column_stack([np.ones(n_rows), rng.standard_normal(n_rows)])
    y = C @ [2, 0.5] + X[:, :2] @ [1.5, -1][:p] + 0.5 * rng.standard_normal(n_rows)
    for g in groupings:
        effects = rng.standard_normal((len(g.labels), len(g.terms))) / np.abs(g.Z).mean(axis=0)
        y += 0.7 * np.sum(g.Z * effects[g.codes], axis=1)
    if kinship is not None:
        y += 0.7 * np.linalg.cholesky(matrix) @ rng.standard_normal(n_rows)
    names = tuple(f"x{j}" for j in range(p))
    return Design(y, C, X, tuple(groupings), "y", (INTERCEPT, "age"), names, kinship)


def cluster_covariance(g, psi, Z=None):
    Z = g.Z if Z is None else Z
    return (Z @ psi @ Z.T) * (g.codes[:, None] == g.codes)


def dense_proxy(design, a):
    sigma = np.eye(len(design.y))
    for g, ratio in zip(design.groupings, a, strict=False):
        Z = g.Z.copy()
        Z[:, 1:] = (Z[:, 1:] - Z[:, 1:].mean(axis=0)) / Z[:, 1:].std(axis=0)
        sigma += cluster_covariance(g, ratio * np.eye(Z.shape[1]), Z)
    if design.kinship is not None:
        sigma += a[-1] * design.kinship.matrix / np.diag(design.kinship.matrix).mean()
    return sigma


def dense_derivatives(design):
    """∂Σ/∂θ in the order of the variance components table, for the default forms."""
    parts = []
    for g in design.groupings:
        q = len(g.terms)
        pairs = [(j, j) for j in range(q)] + [(0, 1)] * (q == 2)
        for j, k in pairs:
            unit = np.zeros((q, q))
            unit[j, k] = unit[k, j] = 1
            parts.append(cluster_covariance(g, unit))
    if design.kinship is not None:
        parts.append(design.kinship.matrix)
    return np.array([*parts, np.eye(len(design.y))])


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T
