"""Choose the predictors by name or pattern, and gather them into X."""

import fnmatch
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_core.arrays import Floats, Ints
from lmm_core.design.roles import Roles
from lmm_core.design.rows import Rows, View
from lmm_core.errors import InputError
from lmm_core.files.cells import as_slice
from lmm_core.files.table import EMPTY, MIXED, NUMBER, counted, listing, tidy
from lmm_core.memory import require_memory

BLOCK_CELLS = 2**20
ID_NAME = re.compile(
    r"(?i:(?:^|[\W_])(?:[fi]?id|index|barcode)$|^id[\W_]"
    r"|^(?:row|subject|sample|patient|animal|mouse|participant|individual|person|child|pupil"
    r"|student|cage|plate|litter|batch|family|school)"
    r"[\W_]?(?:id|no|nr|number)?$)|[a-z]I[Dd]$"
)


@dataclass(frozen=True, eq=False)
class Predictors:
    parts: tuple[tuple[View, Ints], ...] = ()  # each table's columns, ascending

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(view.table.columns[j] for view, own in self.parts for j in own.tolist())

    def missing(self) -> Ints:
        """The count of missing values in each predictor."""
        counts = [np.zeros(0, np.int64)]
        for view, columns in self.parts:
            own = np.zeros(len(columns), np.int64)
            gappy = np.flatnonzero(view.table.missing[columns])
            for block, values in _blocks(view, columns[gappy]):
                own[gappy[block]] = np.isnan(values).sum(axis=0)
            counts.append(own)
        return np.concatenate(counts)

    def matrix(self, rows: int, means: Floats | None = None) -> tuple[Floats, Floats]:
        """X with each missing value filled by its column's mean, and the means."""
        if len(self.parts) == 1 and (whole := _uncopied(*self.parts[0])) is not None:
            with np.errstate(all="ignore"):
                own = whole.mean(axis=0)
            if np.isfinite(own).all():
                return whole, own if means is None else means
        count = len(self.names)
        require_memory(8 * rows * count, f"Holding {count:,} predictors", "Use fewer predictors.")
        X, start = np.empty((rows, count), order="F"), 0
        fills = np.empty(count) if means is None else means
        for view, columns in self.parts:
            for block, values in _blocks(view, columns):
                if (infinite := np.isinf(values)).any():
                    j = infinite.any(axis=0).argmax()
                    view.refuse_infinite(view.table.columns[columns[block][j]], infinite[:, j])
                at, gaps = slice(start, start := start + values.shape[1]), np.isnan(values)
                if means is None:
                    fills[at] = values.sum(axis=0, where=~gaps) / np.maximum(rows - gaps.sum(0), 1)
                X[:, at] = values
                np.copyto(X[:, at], fills[at], where=gaps)
        return X, fills


def choose_predictors(
    rows: Rows, roles: Roles, taken: Collection[str], slopes: Collection[str], notes: list[str]
) -> Predictors:
    """Columns in `taken` have another role. A slope is a predictor only if it is asked for."""
    everything = {name: j for view in rows.views for j, name in enumerate(view.table.columns)}
    excluded = _matching(rows, roles.exclude, everything, "exclude")
    named = {rows.name(text) for text in roles.predictors if text in rows or tidy(text) in rows}
    if clash := sorted(named.intersection(taken) - excluded):
        raise InputError(f"{clash[0]!r} already has another role, so it cannot be a predictor too.")
    if roles.predictors:
        wanted = _matching(rows, roles.predictors, everything, "predictors")
    else:
        wanted = set(rows.views[-1].table.columns).difference(slopes)
    wanted = wanted.difference(taken, excluded)
    parts, skipped = [], {"hold text or dates": list[str](), "are empty": list[str]()}
    for view in reversed(rows.views):  # a name in both files means the joined file's column
        table, columns = view.table, []
        for j, (name, kind) in enumerate(zip(table.columns, table.kinds, strict=True)):
            if name not in wanted:
                continue
            wanted.remove(name)
            if name not in named and (name in table.annotations or name == table.row_names):
                continue
            if kind in (NUMBER, MIXED) or (name in named and name in table.factors):
                columns.append(j)
            elif name in named:
                raise InputError(
                    f"The predictor {name!r} does not hold numbers. "
                    + ("It is empty." if kind == EMPTY else "Make it a covariate instead.")
                )
            else:
                skipped["are empty" if kind == EMPTY else "hold text or dates"].append(repr(name))
        if columns:
            view.refuse_text(np.array(columns), ", or exclude the column from the predictors")
            parts.append((view, np.array(columns)))
    for reason, names in skipped.items():
        if names:
            notes.append(f"Columns that {reason} are not predictors: {listing(names)}.")
    if roles.predictors and not parts:
        raise InputError(
            f"No predictors are left of {listing([repr(text) for text in roles.predictors])}: each "
            "match is excluded, has another role or holds no numbers."
        )
    if len(rows.views) > 1 and not parts and skipped["hold text or dates"]:
        raise InputError(
            f"{rows.views[-1].table.name} has no numeric column to use as a predictor. Code "
            "genotypes as 0, 1 and 2, or check how the file was read."
        )
    predictors = Predictors(tuple(reversed(parts)))
    notes += _id_notes(predictors)
    return predictors


def tested_columns(names: Sequence[str], patterns: Sequence[str], rows: Rows) -> Ints | None:
    if not patterns:
        return None
    positions = {name: j for j, name in enumerate(names)}
    chosen = _matching(rows, patterns, positions, "test", "predictor")
    return np.array(sorted(positions[name] for name in chosen), np.int64)


def filling_notes(what: str, names: Sequence[str], missing: Ints, rows: int) -> Iterator[str]:
    empty = missing == rows
    if (filled := np.flatnonzero((missing > 0) & ~empty)).size:
        worst = filled[np.argsort(-missing[filled], kind="stable")]
        yield (
            f"Filled {counted(int(missing[filled].sum()), f'missing {what} value')} with the "
            f"column's mean: {listing([f'{names[j]} ({missing[j]:,})' for j in worst], 20)}."
        )
    if empty.any():
        yield (
            "Predictors with no value in the rows used get no estimate: "
            f"{listing([names[j] for j in np.flatnonzero(empty).tolist()])}."
        )


def _matching(
    rows: Rows, patterns: Sequence[str], names: Mapping[str, int], role: str, noun: str = "column"
) -> set[str]:
    found: set[str] = set()
    for pattern in patterns:
        is_glob = pattern not in rows and tidy(pattern) not in rows and re.search(r"[*?[]", pattern)
        if is_glob:
            matches = list(filter(re.compile(fnmatch.translate(pattern)).match, names))
        else:
            matches = [name for name in [rows.name(pattern)] if name in names]
        if not matches:
            examples = listing([repr(name) for name in names]) or "none"
            raise InputError(
                f"{pattern!r}, given for {role}, matches no {noun}. The {noun}s are {examples}."
            )
        found.update(matches)
    return found


def _blocks(view: View, columns: Ints) -> Iterator[tuple[slice, Floats]]:
    step, rows = max(1, BLOCK_CELLS // len(view.rows)), as_slice(view.rows)
    for start in range(0, len(columns), step):
        block = slice(start, start + step)
        values = view.table.cells.values.T[as_slice(columns[block])]
        yield block, (values[:, rows] if isinstance(rows, slice) else values.take(rows, axis=1)).T


def _uncopied(view: View, columns: Ints) -> Floats | None:
    """The table's own memory, if the predictors are one contiguous part of it."""
    index = as_slice(view.rows), as_slice(columns)
    if not all(isinstance(part, slice) for part in index):
        return None
    values = view.table.cells.values[index]
    return values if values.flags.forc else None


def _id_notes(predictors: Predictors) -> Iterator[str]:
    suspects = []
    for view, columns in predictors.parts:
        table = view.table
        named = np.array([bool(ID_NAME.search(table.columns[j])) for j in columns.tolist()])
        top = table.cells.values[:8, as_slice(columns)]
        whole = (top == np.round(top)).all(axis=0)
        top = np.sort(top, axis=0)
        distinct = (top[1:] > top[:-1]).all(axis=0)
        for j in columns[whole & (named | distinct)].tolist():
            if ID_NAME.search(table.columns[j]) or _numbers_the_rows(table.cells.values[:, j]):
                suspects.append(repr(table.columns[j]))
    if suspects:
        yield (
            f"A column that looks like an ID is used as a predictor: {listing(suspects)}. "
            "Exclude it unless its numbers measure something."
        )


def _numbers_the_rows(values: Floats) -> bool:
    """Distinct whole numbers that run on with few gaps."""
    if len(values) < 10 or not values.max() - values.min() < 1.5 * len(values):
        return False
    return bool((values == np.round(values)).all()) and len(np.unique(values)) == len(values)
