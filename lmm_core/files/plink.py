"""Read PLINK 1 files. A genotype is the count of allele 1, as in `plink --recode A`."""

import re
from dataclasses import replace

import numpy as np

from lmm_core.errors import InputError
from lmm_core.files.archives import Unpacked
from lmm_core.files.cells import Cells
from lmm_core.files.delimited import read_delimited
from lmm_core.files.limits import check_shape
from lmm_core.files.options import ReadOptions
from lmm_core.files.shaping import make_table
from lmm_core.files.table import Table

BED_SIGNATURE = b"\x6c\x1b\x01"  # the last byte means one marker after another
HEADERS = {
    ".fam": ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"),
    ".bim": ("chromosome", "marker", "cM", "position", "allele 1", "allele 2"),
}
_MAP_ROW = re.compile(rb"\S+[ \t]+\S+[ \t]+-?[\d.e+-]+[ \t]+-?\d+[ \t]*[\r\n]")
_PEDIGREE = HEADERS[".fam"]
NO_PHENOTYPE = -9
# A byte holds four individuals, two bits each, the lowest bits first.
_GENOTYPES = np.array([2, np.nan, 1, 0], np.float32)[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3]


def read_bed(file: Unpacked) -> Table:
    if not file.start().startswith(BED_SIGNATURE):
        raise InputError(
            f"{file.name} is not a PLINK genotype file. Write it again with plink --make-bed."
        )
    companions = {companion.suffix: companion for companion in file.companions}
    if absent := [suffix for suffix in HEADERS if suffix not in companions]:
        raise InputError(
            f"{file.name} needs its {' and '.join(absent)} file too: keep the three together under "
            "one name, and upload them together."
        )
    people, chart = read_companion(companions[".fam"]), read_companion(companions[".bim"])
    check_shape(file.name, people.n_rows, chart.n_rows, bytes_per_cell=14)
    packed, width = np.frombuffer(file.read_bytes(), np.uint8, offset=3), (people.n_rows + 3) // 4
    if len(packed) != width * chart.n_rows:
        raise InputError(
            f"{file.name} does not hold the {people.n_rows:,} individuals of its .fam file and the "
            f"{chart.n_rows:,} markers of its .bim file. The three must come from one PLINK run."
        )
    genotypes = _GENOTYPES.take(packed, axis=0).reshape(chart.n_rows, -1)[:, : people.n_rows].T
    cells = people.cells.beside(Cells.from_numbers(genotypes))
    places = zip(*map(chart.labels, ("marker", "chromosome", "position")), strict=True)
    header = [*_PEDIGREE, *(name or f"{chromosome}:{at}" for name, chromosome, at in places)]
    table = make_table(file.name, header, cells, ReadOptions(), "PLINK counts of allele 1")
    chart = _with_names(chart, table.columns[len(_PEDIGREE) :])
    return replace(with_raw_conventions(table), markers=chart)


def read_companion(file: Unpacked) -> Table:
    return with_raw_conventions(read_delimited(file, ReadOptions(), HEADERS[file.suffix]))


def is_map(file: Unpacked) -> bool:
    """PLINK's .map has no header. Other programs give that name to tables that have one."""
    return file.suffix == ".map" and _MAP_ROW.match(file.start()) is not None


def read_map(file: Unpacked) -> Table:
    return read_delimited(file, ReadOptions(), HEADERS[".bim"][:4])


def with_raw_conventions(table: Table) -> Table:
    """If the table starts with PLINK's pedigree columns, they are not predictors."""
    if table.columns[: len(_PEDIGREE)] != _PEDIGREE:
        return table
    phenotype = table.numbers("PHENOTYPE")
    phenotype[phenotype == NO_PHENOTYPE] = np.nan
    return replace(table, row_names="IID", annotations=frozenset(_PEDIGREE))


def _with_names(chart: Table, names: tuple[str, ...]) -> Table:
    """Led by the names that the markers have as columns, where none is blank or repeated."""
    cells = Cells.from_labels(names).beside(chart.cells)
    return replace(chart, columns=("term", *chart.columns), cells=cells)
