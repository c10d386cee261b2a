"""The fields of a text file whose layout its format fixes, a block of lines at a time."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmm_core.arrays import Floats, Ints
from lmm_core.errors import InputError
from lmm_core.files.archives import Unpacked
from lmm_core.files.cells import Cells
from lmm_core.files.encodings import survey
from lmm_core.files.limits import check_markers
from lmm_core.files.numbers import PADDING, Notation, detect_notation, parse
from lmm_core.files.options import ReadOptions

BLOCK_CHARACTERS = 2**20
_MARKS = "\t;|,"  # of which the first line has one, unless spaces separate its fields


@dataclass(frozen=True, eq=False)
class Block:
    """Lines with the same number of fields."""

    fields: pa.Array  # large strings, one line after another
    lines: Ints  # their numbers in the file
    file: str

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.fields) // len(self.lines)

    def column(self, j: int) -> pa.Array:
        return self.fields.take(np.arange(j, len(self.fields), self.width))

    def columns_from(self, first: int) -> pa.Array:
        """One line after another."""
        starts = np.arange(0, len(self.fields), self.width)
        return self.fields.take((starts[:, None] + np.arange(first, self.width)).ravel())

    def numbers(self, j: int, what: str) -> Floats:
        """NaN where missing."""
        text = self.column(j)
        values, forms = parse(text, Notation())
        if forms.any():
            values, forms = parse(text, Notation(","))
        if (wrong := np.flatnonzero(forms | np.isinf(values))).size:
            raise self.error(wrong[0], f"has {text[wrong[0]].as_py()[:40]!r} as its {what}")
        return values

    def error(self, row: int, problem: str) -> InputError:
        return InputError(
            f"Line {self.lines[row]:,} of {self.file} {problem}. Mend that line, or write the "
            "file again."
        )


class Fields:
    """Empty lines and remarks that start with ## are passed over."""

    def __init__(self, file: Unpacked, options: ReadOptions, spaced: bool = True) -> None:
        """With `spaced`, the format lets spaces stand for tabs, so no field holds a space."""
        self.file, self.name, self.options = file, file.member or file.name, options
        self.encoding, self.most_lines, self.notes = survey(file, options.encoding, check_markers)
        first = next(self._lines(), None)
        if first is None:
            raise InputError(f"{self.name} is empty.")
        self.separator = options.separator or separator_of(first[0][0].as_py(), spaced)
        self.first: list[str] = self._split(first[0][:1])[0].to_pylist()
        self._ends_in_separator = len(self.first) > 1 and not self.first[-1]
        while len(self.first) > 1 and not self.first[-1]:
            self.first.pop()

    def blocks(self, header: bool = False) -> Iterator[Block]:
        """Every line must have as many fields as the first. A header is not among them."""
        skipped, width = int(header), len(self.first)
        for lines, numbers in self._lines():
            lines, numbers, skipped = lines[skipped:], numbers[skipped:], 0
            if not len(lines):
                continue
            fields, widths = self._split(lines)
            if self._ends_in_separator:
                fields, widths = _without_empty_ends(fields, widths, width)
            block = Block(fields, numbers, self.name)
            if (uneven := np.flatnonzero(widths != width)).size:
                found = widths[uneven[0]]
                raise block.error(
                    uneven[0],
                    f"has {found:,} fields, but the first has {width:,}"
                    + (", so the file may be cut short" if found < width else ""),
                )
            yield block

    def cells(self, header: bool = False) -> tuple[Cells, Ints]:
        """All of a small file, and the numbers of its lines."""
        blocks = list(self.blocks(header))
        if not blocks:
            raise InputError(f"{self.name} has a header, and nothing below it.")
        columns = [block.column(j) for j in range(len(self.first)) for block in blocks]
        lines = np.concatenate([block.lines for block in blocks])
        shape = len(lines), len(self.first)
        return Cells.from_text(pa.concat_arrays(columns), shape, self.notation(blocks[0])), lines

    def notation(self, block: Block) -> Notation:
        sample = block.fields[:2000].to_pylist()
        return detect_notation(sample, self.separator, self.options)

    def _lines(self) -> Iterator[tuple[pa.Array, Ints]]:
        count = 0
        with self.file.open() as stream, io.TextIOWrapper(stream, self.encoding) as text:
            while block := text.readlines(BLOCK_CHARACTERS):
                lines = pc.utf8_trim(pa.array(block, pa.large_string()), PADDING.replace("\t", ""))
                content = pc.utf8_ltrim(lines, f'{PADDING}{_MARKS}"')
                used = pc.and_not(pc.not_equal(content, ""), pc.starts_with(content, "##"))
                kept = np.flatnonzero(used.to_numpy(zero_copy_only=False))
                if len(kept):
                    yield lines.take(kept), kept + count + 1
                count += len(block)

    def _split(self, lines: pa.Array) -> tuple[pa.Array, Ints]:
        text = lines.buffers()[2].to_pybytes()
        if self.separator == " ":
            split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        elif b'"' in text and self.separator != "\t":
            from lmm_core.files.dialect import split_rows

            rows = [next(split_rows([line], self.separator)) for line in lines.to_pylist()]
            split = pa.array(rows, pa.list_(pa.large_string()))
        else:
            split = pc.split_pattern(lines, self.separator)
        fields = split.flatten()
        if b'"' in text or not text.isascii() or (self.separator != " " and b" " in text):
            fields = pc.utf8_trim(fields, f'{PADDING}"')
        return fields, split.value_lengths().to_numpy().astype(np.int64)


def separator_of(line: str, spaced: bool = True) -> str:
    """A space stands for any run of spaces and tabs."""
    mark = "\t" if "\t" in line else max(_MARKS, key=lambda mark: line.count(mark) * (mark in line))
    if mark != "\t" and ";" in line and 2 * line.count(";") >= line.count(","):
        mark = ";"  # the commas are decimal marks
    if mark == "\t":
        return " " if spaced or mark not in line else mark
    words = len(line.replace(f"{mark} ", mark).replace(f" {mark}", mark).split())
    return mark if line.count(mark) >= words else " "


def companion_options(options: ReadOptions) -> ReadOptions:
    """What the options of a set of files say of each text file in it."""
    return replace(ReadOptions(), encoding=options.encoding, missing=options.missing)


def null_where(text: pa.Array, codes: Sequence[str]) -> pa.Array:
    return pc.if_else(pc.is_in(text, pa.array(codes, text.type)), None, text)


def _without_empty_ends(fields: pa.Array, widths: Ints, width: int) -> tuple[pa.Array, Ints]:
    """A spreadsheet pads lines with separators."""
    lines = np.repeat(np.arange(len(widths)), widths)
    places = np.arange(len(fields)) - (np.cumsum(widths) - widths)[lines]
    kept = (places < width) | (pc.binary_length(fields).to_numpy() > 0)
    return fields.filter(kept), np.bincount(lines[kept], minlength=len(widths))
