"""Any table as CSV, a column at a time, so that a million rows take seconds.

A spreadsheet runs a CSV cell that starts with =, +, - or @ as a formula, even in quotes. That is
written after an apostrophe. So is text that starts with apostrophes and then one of those signs,
which lets a script undo the change exactly. Numbers, such as the cluster label -1, are left alone.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MEMBER_SEPARATOR = ";"
ROWS_AT_ONCE = 50_000

_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Text that plainly needs neither an apostrophe nor quotes.
_HARMLESS = r'^([0-9A-Za-z(][^",\r\n]*)?$'
_TEXT = pa.large_string()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8, with every digit, no index, and an empty field for a missing value."""
    pieces = [_lines([pa.array([_field(name)], _TEXT) for name in table.columns])]
    for start in range(0, len(table), ROWS_AT_ONCE):
        rows = table.iloc[start : start + ROWS_AT_ONCE]
        pieces.append(_lines([_fields(column) for _, column in rows.items()]))
    return b"".join(pieces)


def arrow_texts(column: pd.Series) -> pa.Array:
    texts = pa.array(column.astype("str"), _TEXT)
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def end_to_end(texts: pa.Array) -> bytes:
    """The UTF-8 of texts, none of them missing, with nothing between them."""
    whole = pa.LargeListArray.from_arrays([0, len(texts)], texts)
    return pc.binary_join(whole, pa.scalar("", _TEXT))[0].as_buffer().to_pybytes()


def _lines(columns: list[pa.Array]) -> bytes:
    if len(columns) == 1:  # an empty line would be no row
        columns = [pc.replace_substring_regex(columns[0].fill_null(""), "^$", '""')]
    lines = _joined(*columns, separator=",")
    return end_to_end(_joined(lines, pa.scalar("\r\n", _TEXT)))


def _joined(*parts: pa.Array, separator: str = "") -> pa.Array:
    return pc.binary_join_element_wise(*parts, pa.scalar(separator, _TEXT), null_handling="replace")


def _fields(column: pd.Series) -> pa.Array:
    if column.dtype == np.float64:
        return _floats(column.to_numpy())
    if column.dtype == np.bool_:
        return pa.array(["False", "True"], _TEXT).take(column.to_numpy(np.int8))
    if pd.api.types.is_integer_dtype(column):
        return pa.array(column).cast(_TEXT)
    if not isinstance(column.dtype, pd.StringDtype):
        cells = column.astype(object).where(column.notna(), "")
        return pa.array([_field(cell) for cell in cells], _TEXT)
    texts = arrow_texts(column).fill_null("")
    doubtful = pc.invert(pc.match_substring_regex(texts, _HARMLESS))
    mended = [_field(text) for text in texts.filter(doubtful).to_pylist()]
    return pc.replace_with_mask(texts, doubtful, pa.array(mended, _TEXT)) if mended else texts


def _floats(values: np.ndarray) -> pa.Array:
    """The shortest digits that read back exactly. A whole number keeps its .0, and so its type."""
    texts = pa.array(values, from_pandas=True).cast(_TEXT)
    whole = np.isfinite(values) & (values == np.rint(values))
    if not whole.any():
        return texts
    bare = pc.and_(pa.array(whole), pc.invert(pc.match_substring(texts, "e")))
    return pc.if_else(bare, _joined(texts, pa.scalar(".0", _TEXT)), texts)


def _field(cell: object) -> str:
    text = _inert(cell)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def _inert(cell: object) -> str:
    if isinstance(cell, tuple):
        return MEMBER_SEPARATOR.join(map(_inert, cell))
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return str(cell)
