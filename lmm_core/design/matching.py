"""Match rows to another table by ID, never by position."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lmm_core.arrays import Ints
from lmm_core.design.rows import Rows, View
from lmm_core.errors import InputError
from lmm_core.files.table import Table, counted, listing


def id_column(rows: Rows, stated: str | None, other: Table) -> str:
    if stated is None:
        raise InputError(
            f"Rows are matched to {other.name} by ID, never by position. Choose the ID column of "
            f"{rows.views[0].table.name}."
        )
    return rows.name(stated)


def joined_id_column(joined: Table, main: str | None, stated: str | None) -> str:
    if stated is not None:
        return Rows.of(joined).name(stated)
    return main if main in joined.positions else joined.row_names or joined.columns[0]


def join(rows: Rows, column: str, joined: Table, joined_column: str) -> Rows:
    """With each row's match in `joined` as a further view."""
    ids, theirs = rows.labels(column), joined.labels(joined_column)
    wanted = set(ids) - {None}
    if len(wanted & joined.positions.keys()) > len(wanted & set(theirs)):
        raise InputError(
            f"The IDs of {column!r} are in the header of {joined.name}, not in its rows. "
            "Set samples in columns for that file."
        )
    rows = keep_matched(rows, column, list(theirs), f"column {joined_column!r} of {joined.name}")
    ids, notes = rows.labels(column), list(rows.notes)
    first: dict[str, int] = {}
    copies = []
    for row, label in enumerate(theirs):
        if label in wanted and first.setdefault(label, row) != row:
            copies.append(row)
    values = joined.cells.values
    differing = [
        row
        for row in copies
        if not np.array_equal(values[row], values[first[theirs[row]]], equal_nan=True)
    ]
    if differing:
        label = theirs[differing[0]]
        raise InputError(
            f"{joined.name} repeats IDs with different values: "
            f"{listing(list(dict.fromkeys(theirs[differing])))}. {label!r} is in "
            f"{joined.place(first[label])} and {joined.place(differing[0])}. Keep one row for "
            "each ID, or choose an ID column that tells them apart."
        )
    if copies:
        repeated = listing(list(dict.fromkeys(theirs[copies])))
        notes.append(f"{joined.name} repeats IDs with the same values, used once: {repeated}.")
    if visits := list(pd.unique(ids[pd.Index(ids).duplicated()])):
        notes.append(
            f"{column!r} repeats {counted(len(visits), 'ID')} ({listing(visits)}). The rows of an "
            f"ID share its predictors from {joined.name}."
        )
    positions = np.array([first[label] for label in ids], np.int64)
    return Rows((*rows.views, View(joined, positions)), tuple(notes))


def keep_matched(rows: Rows, column: str, theirs: Sequence[str | None], where: str) -> Rows:
    """Only the rows whose ID is among `theirs`, with notes on the unmatched of both sides."""
    ours, known = set(rows.view(column).table.labels(column)), set(theirs) - {None}
    rows = rows.drop(pd.isna(rows.labels(column)), f"with no {column!r}")
    ids = rows.labels(column)
    unmatched = np.array([label not in known for label in ids])
    if unmatched.all():
        raise InputError(
            f"No ID of {column!r} ({listing(list(pd.unique(ids)), 3)}) is in {where} "
            f"({listing([label for label in theirs if label], 3)}). IDs must be spelled alike: "
            "007 is not 7, and M1 is not m1. Check the ID column of each file."
        )
    examples = list(pd.unique(ids[unmatched]))
    rows = rows.drop(unmatched, f"whose {column!r} is not in {where}", examples)
    if unused := [label or "(none)" for label in theirs if label is None or label not in ours]:
        note = f"Found no row for {counted(len(unused), 'ID')} in {where}: {listing(unused)}."
        return Rows(rows.views, (*rows.notes, note))
    return rows


def positions_of(labels: Sequence[str], among: Sequence[str]) -> Ints:
    """Each label's position, or −1."""
    return pd.Index(among, dtype=object).get_indexer(pd.Index(labels, dtype=object))
