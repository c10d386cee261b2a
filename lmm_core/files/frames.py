"""Tables from data whose columns have types: frames, matrices and the formats read as such."""

from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lmm_core.arrays import Floats, Ints
from lmm_core.files.cells import Cells, Text, spell_number
from lmm_core.files.limits import check_shape
from lmm_core.files.numbers import Notation, blank_codes
from lmm_core.files.options import ReadOptions
from lmm_core.files.shaping import ROW_NAMES, make_table
from lmm_core.files.table import Table

EXACT_INTEGERS = 2**53


def table_from_frame(
    frame: pd.DataFrame,
    name: str = "the table",
    options: ReadOptions | None = None,
    description: str = "A data frame",
    notes: Sequence[str] = (),
) -> Table:
    """The frame's columns as a table. Its index is not used."""
    options = options or ReadOptions()
    check_shape(name, *frame.shape)
    notation = Notation(options.decimal or ".", options.decimal is not None, options.missing)
    header = [str(column) for column in frame.columns]
    factors = [header[j] for j in categorical(frame)]
    cells = frame_cells(frame, notation)
    return make_table(name, header, cells, options, description, notes=notes, factors=factors)


def table_from_matrix(
    values: Floats,
    row_names: Sequence[str | None] | None,
    columns: Sequence[str],
    name: str,
    options: ReadOptions,
    description: str,
    notes: Sequence[str] = (),
) -> Table:
    if row_names is None:
        cells = Cells.from_numbers(np.array(values, np.float64, order="F"))
    else:
        cells = Cells.from_labels(row_names).beside(Cells.from_numbers(values))
        columns = [ROW_NAMES, *columns]
    blank_codes(cells.values, Notation(missing=options.missing))
    return make_table(name, columns, cells, options, description, notes=notes)


def categorical(frame: pd.DataFrame) -> list[int]:
    return [j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.CategoricalDtype)]


def frame_cells(frame: pd.DataFrame, notation: Notation) -> Cells:
    """A frame of floats is not copied."""
    numeric = np.array([dtype.kind in "fiub" for dtype in frame.dtypes], bool)
    numbers = frame if numeric.all() else frame.iloc[:, numeric]
    values = numbers.to_numpy(np.float64, copy=bool(notation.missing), na_value=np.nan)
    blank_codes(values, notation)
    integers = np.array([dtype.kind in "iu" for dtype in numbers.dtypes], bool)
    rounded = np.zeros_like(numeric)  # long IDs, which a float cannot tell apart
    if integers.any():
        rounded[numeric] = integers & (np.fmax.reduce(values, initial=0) >= EXACT_INTEGERS)
    as_text = ~numeric | rounded
    if not as_text.any():
        return Cells.from_numbers(values)
    columns = [frame.iloc[:, j].astype(object) for j in np.flatnonzero(as_text)]
    spelled = [spell_value(value, notation.decimal) for column in columns for value in column]
    text = Cells.from_text(
        pa.array(spelled, pa.large_string()), (len(frame), len(columns)), notation
    )
    merged, forms = np.empty(frame.shape, order="F"), np.zeros(frame.shape, np.uint8, order="F")
    merged[:, numeric] = values
    merged[:, as_text], forms[:, as_text] = text.values, text.forms
    spell_numbers, among_text = Cells.from_numbers(merged).spell, np.cumsum(as_text) - 1

    def spell(rows: Ints, chosen: Ints) -> Text:
        result, worded = np.empty((len(rows), len(chosen)), object), as_text[chosen]
        result[:, ~worded] = spell_numbers(rows, chosen[~worded])
        result[:, worded] = text.spell(rows, among_text[chosen[worded]])
        return result

    return Cells(merged, forms, spell)


def spell_value(value: Any, decimal: str = ".") -> str:
    """A typed cell as a text file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return (spell_number(float(value)) or "").replace(".", decimal)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        return value.date().isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.isoformat() if isinstance(value, date) else str(value)
