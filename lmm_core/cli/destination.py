"""Where `quasi-lmm fit` writes: checked before the fit, and written in one step after it."""

from pathlib import Path

from lmm_core.analysis import Analysis
from lmm_core.errors import InputError
from lmm_core.output.exports import FILE_NAMES, result_files
from lmm_core.output.saved import SUFFIX, analysis_bytes
from lmm_core.output.writing import check_writable, write_files


class Destination:
    def __init__(self, out: Path, excel: Path | None, save: Path | None, with_data: bool) -> None:
        if with_data and save is None:
            raise InputError(f"--save-data needs a file to put them in. Add --save FILE{SUFFIX}.")
        self.folder, self.with_data = out.expanduser(), with_data
        self.excel, self.save = _named("--excel", excel, ".xlsx"), _named("--save", save, SUFFIX)
        extras = [path for path in (self.excel, self.save) if path is not None]
        check_writable([*(self.folder / name for name in FILE_NAMES), *extras])

    def write(self, analysis: Analysis) -> None:
        contents = {self.folder / name: data for name, data in result_files(analysis).items()}
        if self.excel is not None:
            from lmm_core.output.workbook import workbook_bytes

            contents[self.excel] = workbook_bytes(analysis)
        if self.save is not None:
            contents[self.save] = analysis_bytes(analysis, self.with_data)
        write_files(contents, outdated=[self.folder / name for name in FILE_NAMES])


def _named(flag: str, path: Path | None, suffix: str) -> Path | None:
    if path is None:
        return None
    if path.suffix.lower() != suffix:
        raise InputError(f"{flag} needs a file name that ends in {suffix}, not {path}.")
    return path.expanduser()
