"""Read SPSS, Stata and SAS files."""

import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lmm_core.arrays import Ints
from lmm_core.files.archives import Unpacked
from lmm_core.files.cells import Text
from lmm_core.files.frames import spell_value, table_from_frame
from lmm_core.files.limits import check_shape
from lmm_core.files.options import ReadOptions
from lmm_core.files.table import NUMBER, Table, listing, tidy

_READERS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_statistical(file: Unpacked, kind: str, options: ReadOptions) -> Table:
    import pyreadstat

    read, content = getattr(pyreadstat, _READERS[kind]), file.read_bytes()
    settings = (
        {"encoding": options.encoding} if options.encoding and kind != "SPSS portable" else {}
    )
    _, about = read(io.BytesIO(content), metadataonly=True, **settings)
    check_shape(file.name, about.number_rows or 0, about.number_columns, bytes_per_cell=26)
    frame, about = read(io.BytesIO(content), **settings)
    table = table_from_frame(frame, file.name, options, kind)
    return _with_value_labels(table, about.variable_value_labels)


def _with_value_labels(table: Table, labels: Mapping[str, Mapping[Any, str]]) -> Table:
    """A column whose every code has its own label is a factor. It keeps its codes as numbers."""
    words: dict[int, dict[str, str]] = {}
    for column, own in labels.items():
        if column in table.positions and table.kind(column) == NUMBER:
            by_code = {spell_value(code): tidy(label) for code, label in own.items()}
            codes = set(table.labels(column)) - {None}
            if len({by_code.get(code, "") for code in codes} - {""}) == len(codes):
                words[table.position(column)] = by_code
    if not words:
        return table
    spell_codes = table.cells.spell

    def spell(rows: Ints, columns: Ints) -> Text:
        text = spell_codes(rows, columns)
        for k, j in enumerate(columns.tolist()):
            if j in words:
                text[:, k] = [words[j].get(code) for code in text[:, k]]
        return text

    names = [table.columns[j] for j in words]
    return replace(
        table,
        cells=replace(table.cells, spell=spell),
        factors=table.factors.union(names),
        description=f"{table.description} Value labels make factors of {listing(names)}.",
    )
