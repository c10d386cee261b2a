"""The random effects of a design, cut into independent blocks.

Rows share a block when a chain of shared clusters, or of kinship, joins them: one cluster for a
single factor, one outermost cluster for nested factors, and often all rows for crossed ones. In a
block, every covariance is σ²I outside the span Q of the random-effect columns, so all the algebra
happens on the coordinates Q'·, of which one random intercept has just one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lmm_core.arrays import Floats, Ints
from lmm_core.design.model import INTERCEPT, KINSHIP, Design, Grouping
from lmm_core.memory import require_memory
from lmm_core.whitening.blocks import Blocks

# A sandwich over the blocks of a crossed or family design needs about this many of equal weight.
ENOUGH_BLOCKS = 30


@dataclass(frozen=True, eq=False)
class Factor:
    """A grouping or a kinship, with columns scaled so that `a` has no unit."""

    name: str
    codes: Ints
    labels: tuple[str, ...]
    terms: tuple[str, ...]
    Z: Floats  # (rows, q), scaled
    scaling: Floats  # (q, q): the scaled Z is the user's Z times this
    relation: Floats | None = None  # (clusters, clusters), with a mean diagonal of 1


@dataclass(frozen=True, eq=False)
class Loadings:
    """One factor's columns in one batch, as coordinates in the span."""

    values: Floats  # (blocks, rank, clusters in a block, q)
    clusters: Ints  # (blocks, clusters in a block)
    relation: Floats | None  # (blocks, clusters in a block, clusters in a block)

    def times(self, psi: Floats) -> Floats:
        """Cov(Zγ, γ) when each cluster's γ has covariance `psi`; shaped like `values`."""
        product = self.values @ psi
        return product if self.relation is None else (product[..., 0] @ self.relation)[..., None]

    def covariance(self, psi: Floats) -> Floats:
        """Cov(Zγ), as (blocks, rank, rank)."""
        flat = (*self.values.shape[:2], -1)
        return self.times(psi).reshape(flat) @ self.values.reshape(flat).mT


@dataclass(frozen=True, eq=False)
class Batch:
    span: Floats  # (blocks, rows in a block, rank), orthonormal
    loadings: tuple[Loadings, ...]  # by factor


@dataclass(frozen=True, eq=False)
class Structure:
    order: Ints  # the design's rows, sorted by block; later stages keep rows in this order
    blocks: Blocks
    batches: tuple[Batch, ...]
    factors: tuple[Factor, ...]

    @property
    def outermost(self) -> Factor | None:
        """The factor whose clusters are the blocks, if there is one."""
        whole = (f for f in self.factors if len(f.labels) == self.blocks.count > 1)
        return next(whole, None)

    @property
    def allows_sandwich(self) -> bool:
        effective_blocks = len(self.order) ** 2 / np.sum(self.blocks.sizes**2)
        return self.outermost is not None or bool(effective_blocks >= ENOUGH_BLOCKS)

    @property
    def has_kinship(self) -> bool:
        return self.factors[-1].relation is not None

    def coordinates(self, values: Floats) -> list[Floats]:
        """Q' times sorted (rows, columns) values: each batch's (blocks, rank, columns)."""
        parts = zip(self.batches, self.blocks.split(values), strict=True)
        return [batch.span.mT @ part for batch, part in parts]

    def expand(self, coordinates: Sequence[Floats]) -> Floats:
        """Q times coordinates: the reverse of `coordinates` inside the span."""
        parts = zip(self.batches, coordinates, strict=True)
        return np.concatenate([(b.span @ part).reshape(-1, part.shape[-1]) for b, part in parts])


def find_structure(design: Design) -> Structure:
    factors = [_scaled(grouping) for grouping in design.groupings]
    if design.kinship is not None:
        kinship = design.kinship
        size = np.mean(np.diag(kinship.matrix))
        Z, scaling = np.ones((len(design.y), 1)), np.full((1, 1), size**-0.5)
        relation = kinship.matrix / size
        factors.append(
            Factor(KINSHIP, kinship.codes, kinship.labels, (INTERCEPT,), Z, scaling, relation)
        )

    block_of_row = _block_of_row(factors)
    counts = [np.bincount(block_of_row)]
    for factor in factors:
        _, first_rows = np.unique(factor.codes, return_index=True)
        counts.append(np.bincount(block_of_row[first_rows]))
    # A block's shape is its numbers of rows and of each factor's clusters.
    shapes, shape_of_block, n_blocks = np.unique(
        np.column_stack(counts), axis=0, return_inverse=True, return_counts=True
    )
    widths = shapes[:, 1:] @ [len(factor.terms) for factor in factors]
    require_memory(
        8
        * float(
            n_blocks @ (widths * (3.0 * shapes[:, 0] + 12.0 * np.minimum(widths, shapes[:, 0])))
        ),
        f"Joining the random effects of {', '.join(factor.name for factor in factors)}",
        "Use fewer cluster columns or random slopes, or fewer rows.",
    )

    order = np.lexsort((block_of_row, shape_of_block[block_of_row]))
    blocks = Blocks.of([(int(n), int(m)) for n, m in zip(n_blocks, shapes[:, 0], strict=True)])
    batches = tuple(_batch(factors, rows) for rows in blocks.split(order))
    return Structure(order, blocks, batches, tuple(factors))


def _scaled(grouping: Grouping) -> Factor:
    """Beside an intercept, standardise the slopes; without one, scale them to mean square 1."""
    Z = grouping.Z
    centres = np.zeros(Z.shape[1])
    if grouping.terms[0] == INTERCEPT:
        centres[1:] = Z[:, 1:].mean(axis=0)
    spreads = np.sqrt(np.mean((Z - centres) ** 2, axis=0))
    scaling = np.diag(1 / spreads)
    scaling[0] -= centres / spreads
    scaled = (Z - centres) / spreads
    return Factor(grouping.name, grouping.codes, grouping.labels, grouping.terms, scaled, scaling)


def _block_of_row(factors: list[Factor]) -> Ints:
    """Connected components of the graph whose nodes are all factors' clusters."""
    if len(factors) == 1 and factors[0].relation is None:
        return factors[0].codes
    offsets = np.cumsum([0, *(len(factor.labels) for factor in factors)])
    edges = []
    for factor, offset in zip(factors, offsets, strict=False):
        edges.append(np.stack([factors[0].codes, factor.codes + offset]))
        if factor.relation is not None:
            edges.append(np.stack(np.nonzero(np.triu(factor.relation, 1))) + offset)
    ends = np.concatenate(edges, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), ends), shape=(offsets[-1],) * 2)
    return connected_components(graph, directed=False)[1][factors[0].codes].astype(np.int64)


def _batch(factors: list[Factor], rows: Ints) -> Batch:
    count, size = rows.shape
    block = np.arange(count)[:, None]
    columns, clusters = [], []
    for factor in factors:
        # Sorting by block, then by cluster, numbers each block's clusters from zero.
        total = len(factor.labels)
        keys, position = np.unique(block * total + factor.codes[rows], return_inverse=True)
        present = (keys % total).reshape(count, -1)
        dense = np.zeros((count, size, present.shape[1], len(factor.terms)))
        dense[block, np.arange(size), position % present.shape[1]] = factor.Z[rows]
        columns.append(dense.reshape(count, size, -1))
        clusters.append(present)

    span, triangle = np.linalg.qr(np.concatenate(columns, axis=2))
    parts = np.split(triangle, np.cumsum([part.shape[2] for part in columns])[:-1], axis=2)
    loadings = []
    for factor, part, present in zip(factors, parts, clusters, strict=True):
        relation = factor.relation
        if relation is not None:
            relation = relation[present[:, :, None], present[:, None, :]]
        values = part.reshape(count, span.shape[2], present.shape[1], -1)
        loadings.append(Loadings(values, present, relation))
    return Batch(span, tuple(loadings))
