"""Small simulated studies with a binary or count response."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from lmm_core.design.model import INTERCEPT, Design, Grouping


def study(y, covariates=None, X=None, size=4, **more):
    """Consecutive rows share a cluster."""
    n_rows, covariates = len(y), covariates or {}
    codes, X = np.arange(n_rows) // size, np.empty((n_rows, 0)) if X is None else X
    labels = tuple(f"c{i:04}" for i in range(codes[-1] + 1))
    return Design(
        y=np.asarray(y, float),
        C=np.column_stack([np.ones(n_rows), *covariates.values()]),
        X=np.asfortranarray(X, float),
        groupings=(Grouping("cluster", codes, labels, np.ones((n_rows, 1)), (INTERCEPT,)),),
        response="y",
        covariate_names=(INTERCEPT, *covariates),
        predictor_names=tuple(f"x{j}" for j in range(X.shape[1])),
        **more,
    )


def binary(rng, eta, size=4, share=0.3):
    """With the population's chance expit(eta), and a normal effect for each cluster."""
    effects = rng.standard_normal(len(eta))[np.arange(len(eta)) // size]
    latent = np.sqrt(share) * effects + np.sqrt(1 - share) * rng.standard_normal(len(eta))
    return 1.0 * (special.ndtr(latent) < special.expit(eta))


def genotypes(rng, n_rows, p, frequency=0.3):
    """Each allele repeats its neighbour's seven times in ten."""
    alleles = rng.random((p, 2, n_rows)) < frequency
    for j in range(1, p):
        alleles[j] = np.where(rng.random((2, n_rows)) < 0.7, alleles[j - 1], alleles[j])
    return alleles.sum(axis=1).T.astype(float)


def mapped(design, per_chromosome=20):
    index = np.arange(design.X.shape[1])
    places = {"chromosome": (index // per_chromosome + 1).astype(str), "position": 1e3 * index}
    return replace(design, markers=pd.DataFrame(places, index=list(design.predictor_names)))
