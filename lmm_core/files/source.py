"""A file to read: on disk, or uploaded and held in memory."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import IO

from lmm_core.errors import InputError
from lmm_core.files.limits import MAX_BYTES

PLINK_COMPANIONS = (".bim", ".fam")
# For a file picker. The reader itself goes by content first, and takes any other name as text.
EXTENSIONS = (
    *("csv", "tsv", "tab", "txt", "dat", "gz", "bz2", "xz", "zip"),
    *("xlsx", "xlsm", "xlsb", "xls", "ods", "parquet", "pq"),
    *("sav", "zsav", "por", "dta", "sas7bdat", "xpt", "rds", "rdata", "rda"),
    *("bed", "bim", "fam", "raw", "map"),
)


@dataclass(frozen=True)
class Source:
    """Has a path or content. A PLINK .bed file has its .bim and .fam files as companions."""

    name: str
    path: Path | None = None
    content: bytes | None = field(default=None, repr=False)
    companions: tuple["Source", ...] = ()

    @classmethod
    def from_path(cls, path: str | Path) -> "Source":
        path = Path(path).expanduser()
        if path.is_fifo():  # a pipe can be read only once
            with path.open("rb") as pipe:
                return cls(path.name, content=pipe.read(MAX_BYTES + 1))
        suffixes = PLINK_COMPANIONS if path.suffix.lower() == ".bed" else ()
        beside = [path.with_suffix(suffix) for suffix in suffixes]
        return cls(path.name, path, None, tuple(cls(p.name, p) for p in beside if p.is_file()))

    @classmethod
    def from_bytes(cls, name: str, content: bytes, companions: Iterable["Source"] = ()) -> "Source":
        return cls(name, None, bytes(content), tuple(companions))

    @classmethod
    def from_uploads(cls, files: Iterable[tuple[str, bytes]]) -> "Source":
        """One file, or the three of a PLINK set in any order."""
        sources = [cls.from_bytes(name, content) for name, content in files]
        main = [source for source in sources if source.suffix not in PLINK_COMPANIONS]
        if len(sources) == 1:
            return sources[0]
        if [source.suffix for source in main] != [".bed"]:
            raise InputError("Choose one file, or the .bed, .bim and .fam files of one PLINK set.")
        companions = tuple(source for source in sources if source is not main[0])
        return cls(main[0].name, None, main[0].content, companions)

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()

    def open(self) -> IO[bytes]:
        if self.path is None:
            return io.BytesIO(self.content or b"")
        try:
            return self.path.open("rb")
        except FileNotFoundError:
            raise InputError(f"There is no file {self.path}. Check its name and folder.") from None
        except OSError as error:
            raise InputError(f"{self.path} cannot be opened: {error.strerror}.") from None

    def read_bytes(self) -> bytes:
        with self.open() as stream:
            return stream.read()
