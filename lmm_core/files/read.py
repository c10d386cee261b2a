"""Read any supported file. Its content says what it is, before its name does."""

from lmm_core.files.archives import unpack
from lmm_core.files.delimited import read_delimited
from lmm_core.files.options import ReadOptions
from lmm_core.files.source import Source
from lmm_core.files.table import Table


def read_table(source: Source, options: ReadOptions | None = None) -> Table:
    return read_delimited(unpack(source), options or ReadOptions())


def list_parts(source: Source) -> tuple[str, ...]:
    return ()
