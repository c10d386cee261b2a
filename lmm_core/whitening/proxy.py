"""The proxy covariance Σ_a = I + Σ_f a_f Z_f Z_f', where a kinship's Z Z' is K, and its powers."""

from dataclasses import dataclass

import numpy as np

from lmm_core.arrays import Floats
from lmm_core.whitening.blocks import BlockMatrix
from lmm_core.whitening.structure import Structure


@dataclass(frozen=True, eq=False)
class Proxy:
    structure: Structure
    a: tuple[float, ...]  # by factor
    vectors: tuple[Floats, ...]  # each batch's eigenvectors, (blocks, rank, rows in a block)
    values: tuple[Floats, ...]  # their eigenvalues, (blocks, rank); all the others are 1

    def power(self, exponent: float) -> BlockMatrix:
        return BlockMatrix(self.vectors, tuple(values**exponent - 1 for values in self.values))

    @property
    def effective_sample_size(self) -> float:
        """Tr(Σ_a⁻¹)."""
        return len(self.structure.order) + sum(float(np.sum(1 / v - 1)) for v in self.values)


def make_proxy(structure: Structure, a: tuple[float, ...]) -> Proxy:
    vectors, values = [], []
    for batch in structure.batches:
        excess = sum(
            loadings.covariance(ratio * np.eye(len(factor.terms)))
            for ratio, factor, loadings in zip(a, structure.factors, batch.loadings, strict=True)
        )
        eigenvalues, rotation = np.linalg.eigh(excess)
        vectors.append(np.ascontiguousarray(rotation.mT @ batch.span.mT))
        values.append(1 + np.maximum(eigenvalues, 0))
    return Proxy(structure, a, tuple(vectors), tuple(values))
