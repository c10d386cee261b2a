"""The folder of results that `quasi-lmm fit` writes."""

import io
import zipfile
from pathlib import Path

from lmm_core.analysis import Analysis
from lmm_core.output.record import summary_json
from lmm_core.output.report import report_html
from lmm_core.output.tables import COLUMNS, csv_bytes, result_tables
from lmm_core.output.writing import write_files

FILE_NAMES = (*(f"{name}.csv" for name in COLUMNS), "summary.json", "report.html")


def result_files(analysis: Analysis) -> dict[str, bytes]:
    tables = map(csv_bytes, result_tables(analysis.result).values())
    texts = (summary_json(analysis), report_html(analysis))
    # A path that is not valid Unicode may be among the texts.
    contents = [*tables, *(text.encode(errors="replace") for text in texts)]
    return dict(zip(FILE_NAMES, contents, strict=True))


def results_zip(analysis: Analysis) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in result_files(analysis).items():
            archive.writestr(name, content)
    return stream.getvalue()


def write_results(analysis: Analysis, folder: str | Path) -> None:
    """Write the four tables, summary.json and report.html: all of them, or none.

    Earlier results in `folder` are replaced. Any other file of the same name raises `InputError`.
    """
    folder = Path(folder).expanduser()
    write_files({folder / name: content for name, content in result_files(analysis).items()})
