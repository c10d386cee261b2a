"""Read data frames and matrices from R's .rds and .RData files. No R code is run.

Only the chosen object is converted, so a workspace may also hold models and functions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lmm_core.arrays import Floats
from lmm_core.files.archives import Unpacked, choice_notes, choose_part
from lmm_core.files.frames import spell_value, table_from_frame, table_from_matrix
from lmm_core.files.limits import check_shape
from lmm_core.files.options import ReadOptions
from lmm_core.files.shaping import ROW_NAMES
from lmm_core.files.source import Source
from lmm_core.files.table import Table

SINGLE_OBJECT = "data"  # the one object of an .rds file has no name
_ATOMIC = ("REAL", "INT", "LGL", "STR")


@dataclass(frozen=True)
class _Value:
    """A node of the parsed file."""

    node: Any
    encoding: str

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    @property
    def classes(self) -> list[str | None]:
        return self.strings("class") or []

    @property
    def shape(self) -> tuple[int, ...]:
        dim = self.attribute("dim")
        return () if dim is None else tuple(map(int, dim.node.value))

    def attribute(self, name: str) -> "_Value | None":
        return dict(_Value(self.node.attributes, self.encoding).pairs()).get(name)

    def strings(self, attribute: str) -> list[str | None] | None:
        value = self.attribute(attribute)
        return None if value is None else value.text()

    def text(self) -> list[str | None] | None:
        return [self._decoded(item) for item in self.node.value] if self.type == "STR" else None

    def pairs(self) -> Iterator[tuple[str, "_Value"]]:
        node = self.node
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag and (node.tag.referenced_object or node.tag)
            value, node = node.value
            if symbol:
                yield self._decoded(symbol.value) or "", _Value(value, self.encoding)

    def items(self) -> list[tuple[str, "_Value"]]:
        names = self.strings("names") or [None] * len(self.node.value)
        children = (_Value(child, self.encoding) for child in self.node.value)
        return [(name or "", child) for name, child in zip(names, children, strict=True)]

    def _decoded(self, character: Any) -> str | None:
        if character.value is None:
            return None
        is_latin, is_utf8 = character.info.gp & 4, character.info.gp & 8
        try:
            return str(
                character.value, "cp1252" if is_latin else "utf-8" if is_utf8 else self.encoding
            )
        except (UnicodeError, LookupError):
            return str(character.value, "utf-8", "replace")


# One workspace often holds the phenotypes, the genotypes and the map. It is parsed once, and
# forgotten with its source.
_parsed: WeakKeyDictionary[Source, tuple[object, dict[str, _Value]]] = WeakKeyDictionary()


def tables(source: Source, file: Unpacked) -> dict[str, _Value]:
    """The data frames and matrices by name: data frames first, and marker maps last."""
    stamp = (source.path and source.path.stat().st_mtime_ns, file.member)
    known = _parsed.get(source)
    if known is None or known[0] != stamp:
        _parsed[source] = known = stamp, dict(sorted(_parse(file), key=lambda item: _rank(item[1])))
    return known[1]


def read_r(source: Source, file: Unpacked, options: ReadOptions) -> Table:
    found = tables(source, file)
    name = choose_part(file.name, tuple(found), options.part, "object")
    value, notes = found[name], choice_notes(file.name, tuple(found), options.part, "object")
    title = file.name if len(found) == 1 else f"{name} in {file.name}"
    if value.type in ("REAL", "INT"):
        check_shape(title, value.shape[0], value.shape[1])
        row_names, columns = _dimnames(value)
        numbers = _numbers(value).reshape(value.shape, order="F")
        return table_from_matrix(numbers, row_names, columns, title, options, "An R matrix", notes)
    named = list(_columns("", value))
    if (row_names := _row_names(value)) is not None:
        named.insert(0, (ROW_NAMES, row_names))
    frame = pd.DataFrame({j: column for j, (_, column) in enumerate(named)})
    frame.columns = [column for column, _ in named]
    return table_from_frame(frame, title, options, "An R data frame", notes)


def _parse(file: Unpacked) -> Iterator[tuple[str, _Value]]:
    from rdata.parser import parse_data

    content = file.read_bytes()
    is_workspace = content.startswith(b"RD")
    parsed = parse_data(content, extension=".rda" if is_workspace else ".rds")
    root = _Value(parsed.object, parsed.extra.encoding or "utf-8")
    named = list(root.pairs()) if is_workspace else [("", root)]
    for name, value in named:
        if "data.frame" in value.classes or (value.type in _ATOMIC and len(value.shape) == 2):
            yield name or SINGLE_OBJECT, value
        elif value.type == "VEC" and not value.classes:  # a plain list: look inside it
            for i, (key, child) in enumerate(value.items(), 1):
                named.append((f"{name}${key or i}".removeprefix("$"), child))


def _rank(value: _Value) -> int:
    names = {(name or "").lower() for name in value.strings("names") or ()}
    return 2 if names & {"chr", "chrom", "chromosome"} else "data.frame" not in value.classes


def _dimnames(matrix: _Value) -> tuple[list[str | None] | None, list[str]]:
    both = matrix.attribute("dimnames")
    rows, columns = (None, None) if both is None else (part.text() for _, part in both.items())
    return rows, [name or f"V{j}" for j, name in enumerate(columns or [""] * matrix.shape[1], 1)]


def _row_names(value: _Value) -> list[str | None] | None:
    if (names := value.attribute("row.names")) is None:
        return _dimnames(value)[0]
    if names.type == "INT" and not np.ma.is_masked(names.node.value):  # masked if automatic
        return list(map(spell_value, names.node.value))
    return names.text()


def _columns(name: str, value: _Value) -> Iterator[tuple[str, Any]]:
    """A column that is itself a matrix or a data frame gives several, named as R prints them."""
    prefix = f"{name}." if name else ""
    if "data.frame" in value.classes:
        for key, child in value.items():
            yield from _columns(prefix + key, child)
    elif len(value.shape) == 2:
        vector, (rows, width) = _vector(value), value.shape
        for j, key in enumerate(_dimnames(value)[1]):
            yield (name if name and width == 1 else prefix + key), vector[j * rows : (j + 1) * rows]
    else:
        yield name, _vector(value)


def _numbers(value: _Value) -> Floats:
    numbers = np.ma.filled(value.node.value.astype(np.float64, copy=False), np.nan)
    gaps = np.isnan(numbers)  # R's NA is a signalling NaN, which makes NumPy warn
    return np.where(gaps, np.nan, numbers) if gaps.any() else numbers


def _vector(value: _Value) -> Any:
    data, classes = value.node.value, value.classes
    if value.type not in _ATOMIC:
        return np.full(len(data), "(a list)", object)
    if value.type == "STR":
        return np.array(value.text(), object)
    if value.type == "LGL":
        return np.where(
            np.ma.getmaskarray(data), "", np.where(np.ma.getdata(data), "TRUE", "FALSE")
        )
    if "integer64" in classes:
        whole = data.astype(np.float64).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    numbers = _numbers(value)
    if "factor" in classes:
        levels = np.array([None, *(value.strings("levels") or ())], object)
        return pd.Categorical(levels[np.nan_to_num(numbers).astype(np.int64)])
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(numbers, unit="D" if "Date" in classes else "s")
    return numbers
