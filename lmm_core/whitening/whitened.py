"""The whitened design: Σ_a^(-1/2) C = Q R, and Σ_a^(-1/2) X_j = Q h_j + s_j U_j.

U is orthogonal to the covariates, and each of its columns has mean square 1. Nothing here depends
on the response.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_core.arrays import Floats, Ints
from lmm_core.design.model import Design
from lmm_core.whitening.blocks import KERNEL_RANK
from lmm_core.whitening.proxy import Proxy
from lmm_core.workers import Workers, chunks, column_chunks

NO_TWIN = -1
PAIRS = 256  # of predictors, to measure their chance correlation
VANISHED = 1e-10  # a predictor with this share of its root mean square left is a covariate's copy
SAME = 1e-7  # columns of U that differ by this root mean square are one predictor


@dataclass(frozen=True, eq=False)
class Whitened:
    proxy: Proxy
    Q: Floats  # (rows, covariates)
    R: Floats  # (covariates, covariates)
    U: Floats  # (rows, p), column-major
    scale: Floats  # (p,) s_j
    overlap: Floats  # (covariates, p) h_j / s_j
    kept: Ints  # (p,) the column of X behind each column of U
    twin: Ints  # for each column of X, the column of U that stands for it, or NO_TWIN

    def response(self, y: Floats) -> "Response":
        whitened = self.proxy.power(-0.5) @ y[self.proxy.structure.order]
        overlap = self.Q.T @ whitened
        return Response(whitened - self.Q @ overlap, overlap)

    @cached_property
    def independent_rows(self) -> float:
        """The number of independent rows on which predictors would show as much chance correlation.

        It is far below N when whitening shrinks most directions, or when the predictors hardly vary
        within clusters. The second shows in how their products vary from block to block.
        """
        blocks, (n_rows, p) = self.proxy.structure.blocks, self.U.shape
        if p < 2 or blocks.count < 2:
            return self.proxy.participation
        rng = np.random.default_rng(0)
        first = rng.integers(p, size=max(16, min(PAIRS, p * (p - 1) // 2, 2**22 // n_rows)))
        left, right = self.U[:, first], self.U[:, (first + rng.integers(1, p, len(first))) % p]
        shares = blocks.dots(left, left).mean(axis=1) / n_rows
        products = blocks.dots(left, right)
        spread = np.sum((products - np.outer(shares, products.sum(axis=0))) ** 2) / len(first)
        seen = n_rows**2 * (1 - shares @ shares) / spread if spread > 0 else np.inf
        return max(2.0, min(float(seen), self.proxy.participation))

    def covariate_coefficients(self, response: "Response", active: Ints, values: Floats) -> Floats:
        """α̂ by least squares, given the coefficients of some columns of U."""
        return np.linalg.solve(self.R, response.overlap - self.overlap[:, active] @ values)


@dataclass(frozen=True, eq=False)
class Response:
    y: Floats  # whitened, with the covariates projected out
    overlap: Floats  # Q' times the whitened response


def whiten(
    design: Design, proxy: Proxy, workers: Workers, aliases: tuple[Ints, Ints] | None = None
) -> Whitened:
    """`kept` and `twin` do not depend on `a`, so `aliases` can supply those of an earlier call."""
    order, root = proxy.structure.order, proxy.power(-0.5)
    n_rows = len(order)
    Q, R = np.linalg.qr(root @ design.C[order])
    kept = np.arange(design.X.shape[1]) if aliases is None else aliases[0]
    columns = np.empty((len(kept), n_rows))
    scale, overlap = np.empty(len(kept)), np.empty((len(kept), Q.shape[1]))

    def standardise(chunk: slice) -> None:
        part = columns[chunk]
        np.take(design.X.take(kept[chunk]), order, axis=1, out=part, mode="clip")
        root.overwrite(part)
        along = part @ Q
        part -= along @ Q.T
        left = np.vecdot(part, part)
        vanished = left <= VANISHED**2 * (left + np.vecdot(along, along))
        scale[chunk] = np.where(vanished, np.inf, np.sqrt(left / n_rows))
        part *= 1 / scale[chunk, None]
        overlap[chunk] = along / scale[chunk, None]

    dense = any(vectors.shape[1] > KERNEL_RANK for vectors in root.vectors)
    wide = chunks(len(kept), max(8, min(512, 2**22 // n_rows)))  # matrix products like them wide
    workers.map(standardise, wide if dense else column_chunks(n_rows, len(kept)))
    if aliases is not None:
        return Whitened(proxy, Q, R, columns.T, scale, overlap.T, *aliases)

    first = _first_copies(columns, np.flatnonzero(np.isfinite(scale)))
    kept = np.flatnonzero(first == np.arange(len(first)))
    if len(kept) < len(first):
        for chunk in column_chunks(n_rows, len(kept)):  # in place: U is the largest array in a fit
            columns[chunk] = columns[kept[chunk]]
    twin = np.where(first == NO_TWIN, NO_TWIN, np.searchsorted(kept, first))
    return Whitened(proxy, Q, R, columns[: len(kept)].T, scale[kept], overlap[kept].T, kept, twin)


def _first_copies(columns: Floats, candidates: Ints) -> Ints:
    """For each candidate, the first that equals it up to sign.

    Equal columns have equal projections on a random direction, so sorting those finds them.
    """
    n_rows = columns.shape[1]
    first = np.full(len(columns), NO_TWIN)
    first[candidates] = candidates
    direction = np.random.default_rng(0).standard_normal(n_rows) / np.sqrt(n_rows)
    projections = np.abs(columns @ direction)[candidates]
    ranking = np.argsort(projections)
    close = np.diff(projections[ranking]) < 5 * SAME
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges:
        run = np.sort(candidates[ranking[start : end + 1]])
        while len(run) > 1:
            head, rest = columns[run[0]], columns[run[1:]]
            rest -= np.sign(rest @ head)[:, None] * head
            same = np.vecdot(rest, rest) < n_rows * SAME**2
            first[run[1:][same]] = run[0]
            run = run[1:][~same]
    return first
