"""Covariates and slopes as matrix columns, with R's treatment contrasts.

A factor in a term loses its reference level when the term without that factor is also in the
model. So `year + treatment:year` gives differences in slope, and `treatment:year` gives each slope.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod

import numpy as np
from scipy.linalg import solve_triangular

from lmm_core.arrays import Floats
from lmm_core.design.model import INTERCEPT
from lmm_core.design.rows import Rows
from lmm_core.design.variables import Factor, Number, Variable
from lmm_core.errors import InputError
from lmm_core.files.table import listing, tidy
from lmm_core.memory import require_memory

Term = tuple[str, ...]  # the columns that are multiplied
Column = tuple[tuple[Variable, int], ...]  # each variable, with its level if it is a factor
COLLINEAR = 1e-7  # what is left of a column of unit length; the tolerance of R's lm
MOST_CROSSED = 6


@dataclass(frozen=True)
class Terms:
    columns: tuple[Column, ...]  # the intercept is the empty product

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(_name, self.columns))

    def matrix(self, rows: Rows) -> Floats:
        variables = dict.fromkeys(variable for column in self.columns for variable, _ in column)
        data = {
            v.name: v.values(rows) if isinstance(v, Number) else v.codes(rows) for v in variables
        }
        matrix = np.ones((len(rows), len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            for variable, level in column:
                values = data[variable.name]
                matrix[:, j] *= values if isinstance(variable, Number) else values == level
        return matrix


def parse_terms(rows: Rows, typed: Sequence[str]) -> list[Term]:
    """`a:b` is a product, and `a*b` is a, b and their product, unless a column has that name."""
    terms: dict[frozenset[str], Term] = {}
    for text in typed:
        crossed = [_split(rows, part, ":") for part in _split(rows, text, "*")]
        if len(crossed) > MOST_CROSSED:
            raise InputError(f"{text!r} crosses more than {MOST_CROSSED} columns. Use fewer.")
        for size in range(1, len(crossed) + 1):
            for chosen in combinations(crossed, size):
                term = tuple(rows.name(name) for part in chosen for name in part)
                if len(set(term)) < len(term):
                    raise InputError(
                        f"{text!r} multiplies a column by itself. For a square, add a column."
                    )
                terms.setdefault(frozenset(term), term)
    return list(terms.values())


def learn_terms(
    rows: Rows,
    terms: Sequence[Term],
    variables: Mapping[str, Variable],
    intercept: bool,
    what: str,
    notes: list[str],
) -> tuple[Terms, Floats]:
    """The encoding, and its matrix for these rows, which has full column rank."""
    columns: list[Column] = [()] if intercept else []
    present, has_constant = set(map(frozenset, terms)), intercept
    for term in terms:
        choices = []
        for name in term:
            variable, rest = variables[name], frozenset(term) - {name}
            contrast = rest in present if rest else has_constant
            levels = range(contrast, len(variable.levels)) if isinstance(variable, Factor) else [0]
            choices.append([(variable, level) for level in levels])
        _check_size(rows, len(columns) + prod(map(len, choices)), what)
        own = list(product(*choices))
        if all(isinstance(variable, Factor) and level == 0 for variable, level in own[0]):
            # Every cell has a column, so together they span the constant.
            own, has_constant = own[has_constant:], True
        columns += own
    matrix = Terms(tuple(columns)).matrix(rows)
    empty = np.array([len(column) > 1 for column in columns], bool) & ~matrix.any(axis=0)
    if empty.any():
        names = [_name(column) for column, absent in zip(columns, empty, strict=True) if absent]
        notes.append(f"Left out {listing(names)}: no row has that combination.")
        columns = [column for column, absent in zip(columns, empty, strict=True) if not absent]
        matrix = np.asfortranarray(matrix[:, ~empty])
    encoding = Terms(tuple(columns))
    _check_rank(matrix, encoding.names, intercept, what)
    return encoding, matrix


def _split(rows: Rows, text: str, mark: str) -> list[str]:
    """Split at the mark, except within a column's name."""
    pieces, parts = text.split(mark), []
    while pieces:
        sizes = range(len(pieces), 1, -1)
        joined = ((n, mark.join(pieces[:n])) for n in sizes)
        size = next((n for n, name in joined if name in rows or tidy(name) in rows), 1)
        parts.append(mark.join(pieces[:size]))
        pieces = pieces[size:]
    return parts if all(part.strip() for part in parts) else [text]


def _name(column: Column) -> str:
    parts = (f"{v.name}[{v.levels[i]}]" if isinstance(v, Factor) else v.name for v, i in column)
    return ":".join(parts) or INTERCEPT


def _check_size(rows: Rows, count: int, what: str) -> None:
    way_out = "Use fewer, or make a factor with many levels a cluster column."
    if count >= len(rows):
        raise InputError(
            f"The {what} need {count:,} columns or more, but there are only {len(rows):,} rows. "
            + way_out
        )
    require_memory(32 * count * len(rows), f"Encoding the {what}", way_out)


def _check_rank(matrix: Floats, names: Sequence[str], intercept: bool, what: str) -> None:
    """Name the first column that the earlier ones reproduce, and those that do."""
    matrix, names = matrix[:, intercept:], names[intercept:]
    if not names:
        return
    sizes = np.abs(matrix).max(axis=0)
    flat = np.ptp(matrix, axis=0) <= 1e-13 * sizes if intercept else sizes == 0
    if flat.any():
        raise InputError(
            f"{names[flat.argmax()]!r} is constant in the rows used, so it is collinear with "
            f"the intercept. Leave it out of the {what}."
            if intercept
            else f"{names[flat.argmax()]!r} is 0 in every row used. Leave it out of the {what}."
        )
    scaled = matrix / sizes
    if intercept:
        scaled -= scaled.mean(axis=0)
    R = np.asarray(np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r"))
    if (dependent := np.flatnonzero(np.abs(R.diagonal()) < COLLINEAR)).size:
        j = dependent[0]
        weights = solve_triangular(R[:j, :j], R[:j, j])
        others = [repr(names[k]) for k in np.flatnonzero(np.abs(weights) > 1e-6).tolist()]
        raise InputError(
            f"The {what} are collinear: {names[j]!r} is determined by {listing(others)}. "
            "Leave one of them out."
        )
