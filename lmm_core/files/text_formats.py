"""Tell the formats of text apart by their first lines, and hand each to its reader."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from lmm_core.errors import InputError
from lmm_core.files import geo, matrices
from lmm_core.files.archives import Unpacked
from lmm_core.files.delimited import read_delimited
from lmm_core.files.encodings import first_lines
from lmm_core.files.genotypes import bimbam, cross, hapmap, kinship, ped, pgen, plink, vcf
from lmm_core.files.genotypes.fields import PASSED_OVER, first_fields, is_number
from lmm_core.files.genotypes.pedigree import PEDIGREE
from lmm_core.files.layout import HEAD_ROWS
from lmm_core.files.options import ReadOptions
from lmm_core.files.table import Table

Reader = Callable[[Unpacked, ReadOptions], Table]
LINES_SPLIT = 5
MOST_TITLES, WIDEST_TITLE = 6, 40  # lines, and fields
_WORD = re.compile(r"[\"'(“‘*]*[^\W\d_]+(?:['’-][^\W\d_]+)*[\"')”’*.,;:!?]*")
_FULL_STOP = re.compile(r"[^\W\d_][.!?](\s|$)")
_BY_SUFFIX: dict[str, Reader] = {
    ".fam": plink.read_fam,
    ".psam": plink.read_fam,
    ".bim": plink.read_map,
    ".pvar": pgen.read_pvar,
}


def read_text(file: Unpacked, options: ReadOptions) -> Table:
    if file.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[file.suffix](file, options)
    lines = first_lines(file, options.encoding, 2 * HEAD_ROWS)
    if any(line.lstrip('" ').lower().startswith(geo.STARTS) for line in islice(lines.values(), 3)):
        return geo.read_series(file, options)
    body = {
        number: line
        for number, line in lines.items()
        if number >= (options.header_row or 1) and not line.lstrip('"').startswith(PASSED_OVER)
    }
    if (table := _read_genotypes(file, body, options)) is not None:
        return table
    if any(line.startswith("##fileformat=VCF") for line in lines.values()):
        return vcf.read_vcf(file, options)  # its header may be longer than the lines at hand
    if not body or options.header_row is not None:
        return read_delimited(file, options)
    rows = first_fields(list(body.values())[:LINES_SPLIT], options.separator, spaced=True)
    reader = _headerless_reader(file, rows)
    if reader is read_delimited and options.separator is None and _is_prose(list(body.values())):
        raise InputError(
            f"{file.label} holds running text, not a table. Choose a file with a row for each "
            "observation, below a header of column names. If this is one, set the separator.",
            code="not-a-table",
            settings=("separator",),
            file=file.name,
        )
    return reader(file, options)


def _read_genotypes(file: Unpacked, body: dict[int, str], options: ReadOptions) -> Table | None:
    """The formats that their first lines give away, also below a title."""
    lines, widest = list(body.values()), 0
    for k, number in enumerate(islice(body, MOST_TITLES + 1)):
        rows = first_fields(lines[k : k + LINES_SPLIT], options.separator)
        width = sum(map(bool, rows[0]))
        if widest > width / 2 or not (reader := _genotype_reader(rows, options)):
            if (widest := max(widest, width)) > WIDEST_TITLE:
                break
            continue
        table = reader(file, replace(options, header_row=number))
        note = f"Skipped the text above line {number} of {file.label}."
        return replace(table, notes=(*table.notes, note)) if k else table
    return None


def _genotype_reader(rows: list[list[str]], options: ReadOptions) -> Reader | None:
    if tuple(name.upper() for name in rows[0][: len(vcf.HEADER)]) == vcf.HEADER:
        return vcf.read_vcf
    if hapmap.is_hapmap(rows[0]):
        return hapmap.read_hapmap
    if cross.is_cross(rows) and not options.samples_in_columns:
        return cross.read_cross
    return bimbam.read_bimbam if options.header_row is None and bimbam.is_bimbam(rows) else None


def _headerless_reader(file: Unpacked, rows: list[list[str]]) -> Reader:
    first = rows[0]
    is_numbers = first[0] and all(map(is_number, first))
    if file.suffix in (".rel", ".mibs") and (is_numbers or file.companions):
        return kinship.read_relatedness
    if file.suffix == ".ped":  # a table with a header may have that name too
        if len(first) >= len(PEDIGREE) and is_number(first[4]):
            return ped.read_ped if len(first) > len(PEDIGREE) else plink.read_fam
        if file.companions:
            return ped.read_ped
    if plink.is_map(file, first):
        return plink.read_map
    if file.suffix in plink.COLUMN_FILES and len(first) > 2 and all(map(is_number, first[2:])):
        return plink.read_fam
    if bimbam.is_annotation(rows):
        return bimbam.read_annotation
    return matrices.read_matrix if matrices.is_matrix(rows) else read_delimited


def _is_prose(lines: list[str]) -> bool:
    """Many lines are runs of words, some end a sentence, and no mark splits the lines alike."""
    lines = [line[:2_000] for line in lines]
    running = [line for line in lines if _is_running(line.split())]
    if 5 * len(running) < len(lines) or not any(map(_FULL_STOP.search, running)):
        return False
    last = lines[-max(5, len(lines) // 3) :]  # a table may have a long preamble
    for mark in "\t;|,":
        counts = Counter(re.sub('"[^"]*"', "", line).count(mark) for line in last)
        count, times = counts.most_common(1)[0]
        if count and times >= max(2, 0.8 * len(last)):
            return False
    return 2 * sum(any(map(is_number, line.split())) for line in last) <= len(last)


def _is_running(tokens: list[str]) -> bool:
    return sum(map(bool, map(_WORD.fullmatch, tokens))) >= max(5, 0.7 * len(tokens))
