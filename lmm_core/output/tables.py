"""A result's tables with their published columns, and any table as CSV.

A spreadsheet runs a CSV cell that starts with =, +, - or @ as a formula, even in quotes. That is
written after an apostrophe. So is text that starts with apostrophes and then one of those signs,
which lets a script undo the change exactly. Numbers, such as the cluster label -1, are left alone.
"""

import re

import pandas as pd

from lmm_core.fitting.result import Result

COLUMNS = {
    "coefficients": (
        *("term", "role", "lasso", "estimate", "std_error", "z", "df", "p_value"),
        *("ci_low", "ci_high", "q_value", "discovery", "note"),
    ),
    "variance_components": ("group", "term", "estimate", "std_error"),
    "cluster_effects": ("group", "cluster", "term", "size", "estimate", "std_error"),
    "predictor_sets": ("lead", "members", "q_value", "discovery"),
}
MEMBER_SEPARATOR = ";"

_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def result_tables(result: Result) -> dict[str, pd.DataFrame]:
    """By the name of their file. A set's members are still a tuple."""
    return {name: getattr(result, name)[list(columns)] for name, columns in COLUMNS.items()}


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8, with every digit, no index, and an empty field for a missing value."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    safe = table.copy(deep=False)
    for name, column in texts.items():
        safe[name] = column.map(_inert)
    header = [_inert(name) for name in table.columns]
    # With this line ending the writer quotes both characters, wherever a name holds one.
    return safe.to_csv(index=False, header=header, lineterminator="\r\n").encode()


def _inert(cell: object) -> object:
    if isinstance(cell, tuple):
        return MEMBER_SEPARATOR.join(str(_inert(member)) for member in cell)
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
