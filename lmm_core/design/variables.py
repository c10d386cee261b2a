"""One column as it enters a term: a number, a date counted in days, or a factor."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from lmm_core.arrays import Floats, Ints
from lmm_core.design.roles import Roles
from lmm_core.design.rows import Rows
from lmm_core.errors import InputError
from lmm_core.files.table import DATE, TEXT, counted, listing

AS_FACTOR = ", or mark the column as a factor if these are labels"


@dataclass(frozen=True)
class Number:
    name: str
    mean: float  # fills missing values
    origin: float | None = None  # for dates, the first one, in days since 1970
    date_order: str | None = None

    def values(self, rows: Rows) -> Floats:
        if self.origin is None:
            values = rows.numbers(self.name)
        else:
            order = self.date_order or rows.date_order(self.name)
            values = rows.days(self.name, order) - self.origin
        return np.where(np.isnan(values), self.mean, values)


@dataclass(frozen=True)
class Factor:
    name: str
    levels: tuple[str, ...]  # the reference level first

    def codes(self, rows: Rows) -> Ints:
        labels = rows.labels(self.name)
        codes = pd.Index(self.levels, dtype=object).get_indexer(pd.Index(labels, dtype=object))
        if (unknown := np.flatnonzero(codes < 0)).size:
            label = labels[unknown[0]]
            raise InputError(
                f"{self.name!r} is {'missing' if label is None else repr(label)} in "
                f"{rows.place(self.name, unknown[0])}, but the fit knows only the levels "
                f"{listing(self.levels, 10)}."
            )
        return codes


Variable = Number | Factor


def is_factor(rows: Rows, column: str, roles: Roles) -> bool:
    declared = (*roles.factors, *dict(roles.references))
    return rows.kind(column) == TEXT or column in map(rows.name, declared)


def unused_factor_notes(rows: Rows, roles: Roles, used: Collection[str]) -> Iterator[str]:
    declared = dict.fromkeys(map(rows.name, (*roles.factors, *dict(roles.references))))
    if idle := [repr(column) for column in declared if column not in used]:
        yield (
            f"Marking {listing(idle)} as a factor, or giving a reference level, had no effect: "
            "only covariates and slopes can be factors. Add the column as a covariate."
        )


def learn_variable(rows: Rows, column: str, roles: Roles, notes: list[str]) -> tuple[Variable, int]:
    """How to encode this column, and how many of its values will be filled."""
    if is_factor(rows, column, roles):
        references = {rows.name(name): level for name, level in roles.references}
        return _factor(rows, column, references.get(column), notes), 0
    dated = rows.kind(column) == DATE
    order = rows.date_order(column) if dated else None
    values = rows.days(column, order) if dated else rows.numbers(column, AS_FACTOR)
    missing = int(np.isnan(values).sum())
    if missing == len(values):
        raise InputError(f"Column {column!r} has no values in the rows used. Leave it out.")
    if not dated:
        return Number(column, float(np.nanmean(values))), missing
    origin = float(np.nanmin(values))
    first = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(days=origin)
    since = f"{first:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    notes.append(f"{column!r} holds dates, and enters as days since {since}.")
    return Number(column, float(np.nanmean(values)) - origin, origin, order), missing


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """By value if all are numbers, so that 2 precedes 10; otherwise by character."""
    labels = sorted(labels)
    if all(re.fullmatch(r"[-+]?\d+(\.\d+)?", label) for label in labels):
        labels.sort(key=float)
    return labels


def _factor(rows: Rows, column: str, reference: str | None, notes: list[str]) -> Factor:
    levels = sorted_labels(pd.unique(rows.labels(column)))
    if len(levels) == 1:
        raise InputError(
            f"{column!r} is constant: it is {levels[0]!r} in every row used. Leave it out."
        )
    if len(levels) == len(rows):
        raise InputError(
            f"{column!r} holds text ({listing(levels, 3)}) and differs in every row, so it cannot "
            "be a factor. Leave it out, or make it hold plain numbers or dates."
        )
    if reference is not None:
        if reference not in levels:
            raise InputError(
                f"The reference level {reference!r} is not a level of {column!r} in the rows "
                f"used. Its levels are {listing(levels, 10)}."
            )
        levels.insert(0, levels.pop(levels.index(reference)))
    seen: dict[str, str] = {}
    if alike := [level for level in levels if seen.setdefault(level.casefold(), level) != level]:
        notes.append(
            f"{column!r} has levels that differ only in case, such as "
            f"{seen[alike[0].casefold()]!r} and {alike[0]!r}. They count as different levels."
        )
    if len(levels) > max(20, len(rows) / 5):
        notes.append(
            f"{column!r} is a factor with {counted(len(levels), 'level')}. A column with so many "
            "usually serves better as a cluster column."
        )
    return Factor(column, tuple(levels))
