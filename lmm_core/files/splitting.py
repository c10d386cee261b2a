"""Split regular lines of text into cells, many lines at once."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

_QUOTE, _NEWLINE = b'"\n'
_SPACING = (b"  ", b"\t", b"\n ", b" \n")  # columns that are aligned, not just separated


class IrregularError(Exception):
    """These lines need a full CSV parser."""


def split_regular(lines: list[str], separator: str, width: int) -> pa.Array:
    """One row after another. Each line must have `width` cells, quoted whole or not at all."""
    empty = separator * (width - 1) + "\n"
    text = "".join(empty if line == "\n" else line for line in lines)
    data, mark = (text if text.endswith("\n") else text + "\n").encode(), separator.encode()
    if mark == b" " and (data.startswith(b" ") or any(map(data.__contains__, _SPACING))):
        raise IrregularError
    if b'"' in data:
        _check_quotes(np.frombuffer(data, np.uint8), mark[0])
        data = data.replace(b'"', b"")
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes == mark[0]) | (codes == _NEWLINE))
    if len(ends) != len(lines) * width or (codes[ends[width - 1 :: width]] != _NEWLINE).any():
        raise IrregularError
    offsets = np.zeros(len(ends) + 1, np.int64)
    np.subtract(ends, np.arange(len(ends)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data.translate(None, mark + b"\n"))]
    return pa.Array.from_buffers(pa.large_string(), len(ends), buffers)


def _check_quotes(codes: NDArray[np.uint8], separator: int) -> None:
    quotes = np.flatnonzero(codes == _QUOTE)
    ends = np.flatnonzero((codes == separator) | (codes == _NEWLINE))
    opening, closing = quotes[::2], quotes[1::2]
    if len(opening) != len(closing):
        raise IrregularError
    before = codes[opening - 1]  # before the first byte comes the last, which ends a line
    starts_cell = (before == separator) | (before == _NEWLINE)
    if not (starts_cell & (ends[np.searchsorted(ends, opening)] == closing + 1)).all():
        raise IrregularError
