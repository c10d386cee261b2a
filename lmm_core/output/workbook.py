"""The results as an Excel workbook. Text is stored as text, so no name becomes a formula."""

import io
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xlsxwriter

from lmm_core.analysis import Analysis
from lmm_core.output import sentences
from lmm_core.output.methods import CITATION, methods_paragraph
from lmm_core.output.overview import key_figures
from lmm_core.output.tables import MEMBER_SEPARATOR, result_tables

SHEET_ROWS = 1_048_575  # Excel's limit, less the header
CELL_CHARACTERS = 32_767
_CUT = " … (cut to fit a cell; the CSV file has all of it)"


def workbook_bytes(analysis: Analysis) -> bytes:
    """A summary, then a sheet for each table. A table too long for one continues on the next."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        _add_summary(book, analysis)
        for name, table in result_tables(analysis.result).items():
            title = name.replace("_", " ").capitalize()
            for page, start in enumerate(range(0, max(len(table), 1), SHEET_ROWS), 1):
                rows = table.iloc[start : start + SHEET_ROWS]
                _add_table(book, title if page == 1 else f"{title} {page}", rows)
    return stream.getvalue()


def _add_summary(book: Any, analysis: Analysis) -> None:
    sheet = book.add_worksheet("Summary")
    sheet.set_column(0, 0, 28, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    for row, cells in enumerate(_summary_rows(analysis)):
        for column, cell in enumerate(cells):
            _write(sheet, row, column, cell)


def _summary_rows(analysis: Analysis) -> Iterator[tuple[str, str]]:
    result = analysis.result
    yield "Data", analysis.files.data.source.name
    yield "Model", result.formula
    yield from key_figures(result)
    yield from (("Found", sentence) for sentence in sentences.findings(result))
    yield from (("Be wary", sentence) for sentence in sentences.cautions(result))
    if result.check is not None:
        yield from (("Trust check", sentence) for sentence in result.check.sentences)
    yield "Methods", methods_paragraph(analysis)
    yield "Citation", CITATION


def _add_table(book: Any, title: str, table: pd.DataFrame) -> None:
    sheet = book.add_worksheet(title)
    sheet.write_row(0, 0, table.columns, book.add_format({"bold": True, "bottom": 1}))
    for column, (name, values) in enumerate(table.items()):
        wide = name in ("term", "lead", "members", "note")
        sheet.set_column(column, column, 26 if wide else 13)
        for row, cell in enumerate(values.tolist(), 1):
            _write(sheet, row, column, cell)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)


def _write(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, tuple):
        cell = MEMBER_SEPARATOR.join(cell)
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, str):
        if len(cell) > CELL_CHARACTERS:
            cell = cell[: CELL_CHARACTERS - len(_CUT)] + _CUT
        if cell.startswith("<r>") and cell.endswith("</r>"):
            # XlsxWriter would copy this into the file as XML. In pieces, it is escaped.
            sheet.write_rich_string(row, column, cell[:1], cell[1:2], cell[2:])
        elif cell:
            sheet.write_string(row, column, cell)
    elif math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif math.isinf(cell):  # Excel has no infinity
        sheet.write_string(row, column, str(cell))
