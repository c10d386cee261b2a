"""The response: checked, transformed, and noted when a linear model suits it poorly."""

import numpy as np
import pandas as pd

from lmm_core.arrays import Floats
from lmm_core.design.rows import Rows
from lmm_core.errors import InputError
from lmm_core.files.table import DATE, TEXT

FEWEST_ROWS = 3
SMALL_COUNT = 10  # with a larger mean, counts are close to normal unless they are skewed


def raw_response(rows: Rows, column: str) -> Floats:
    table = rows.view(column).table
    words = np.flatnonzero(table.cells.forms[:, table.position(column)])
    if (kind := rows.kind(column)) in (TEXT, DATE) and len(words):
        example = table.labels(column)[words[0]][:60]
        raise InputError(
            f"The response {column!r} holds {'dates' if kind == DATE else 'text'}, such as "
            f"{example!r}, and must hold numbers. Choose another column, or recode this one."
        )
    return rows.numbers(column)


def response(rows: Rows, column: str, transform: str, notes: list[str]) -> Floats:
    y = rows.numbers(column)
    if len(y) < FEWEST_ROWS:
        raise InputError(f"A fit needs {FEWEST_ROWS} rows or more, not {len(y)}.")
    if np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise InputError(
            f"The response {column!r} is constant: it is {y[0]:g} in every row used. "
            "Choose a column that varies."
        )
    if len(np.unique(y)) == 2:
        notes.append(
            f"The response {column!r} is binary. The model is linear, so effects are differences "
            "in its mean, not odds ratios, and the variance components are only a rough guide."
        )
    elif transform == "none" and _is_count(y):
        notes.append(
            f"The response {column!r} looks like a count. The model is linear with a constant "
            "noise variance; if the spread grows with the mean, try a log or rank-normal transform."
        )
    if transform == "log":
        if (refused := np.flatnonzero(y <= 0)).size:
            raise InputError(
                f"The log transform needs a response above 0, but {column!r} is {y[refused[0]]:g} "
                f"in {rows.place(column, refused[0])}. Use the rank-normal transform, or none."
            )
        return np.log(y)
    if transform == "rank-normal":
        from scipy.special import ndtri

        return ndtri((pd.Series(y).rank().to_numpy() - 3 / 8) / (len(y) + 1 / 4))  # Blom's scores
    return y


def _is_count(y: Floats) -> bool:
    whole = (y >= 0).all() and (y == np.round(y)).all()
    return bool(whole and (y.mean() < SMALL_COUNT or y.std() > y.mean() / 2))
