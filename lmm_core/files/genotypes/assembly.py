"""From a format's individuals, markers and store to a table with its map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lmm_core.arrays import Floats, Ints
from lmm_core.columns import Store
from lmm_core.files.cells import Cells, Text
from lmm_core.files.genotypes.cells import GenotypeCells
from lmm_core.files.numbers import PLAIN, WORD
from lmm_core.files.shaping import distinct_names
from lmm_core.files.table import Table, counted

MAP_COLUMNS = ("term", "chromosome", "position", "allele")
UNNAMED = ("", ".")


@dataclass(frozen=True, eq=False)
class Markers:
    """What a file says of each marker. The arrays of text are null where it is silent."""

    names: pa.Array
    chromosomes: pa.Array
    positions: Floats  # NaN where unknown
    alleles: pa.Array  # the counted one

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        chromosomes: Sequence[str | None],
        positions: Sequence[float],
        alleles: Sequence[str | None],
    ) -> "Markers":
        def text(labels: Sequence[str | None]) -> pa.Array:
            return pa.array(labels, pa.large_string())

        return cls(text(names), text(chromosomes), np.array(positions, float), text(alleles))


def genotype_table(
    name: str,
    people: Table,
    markers: Markers,
    store: Store,
    description: str,
    notes: Sequence[str] = (),
) -> Table:
    """The columns of `people`, none of them a predictor unless it is named, then the markers."""
    notes = [*people.notes, *notes]
    columns = tuple(distinct_names(name, [*people.columns, *_names(markers)], notes))
    leading = columns[: len(people.columns)]
    size = f"{counted(people.n_rows, 'individual')}, {counted(len(markers), 'marker')}"
    return replace(
        people,
        name=name,
        columns=columns,
        cells=GenotypeCells.of(people.cells, store),
        description=f"{description}: {size}.",
        notes=tuple(notes),
        row_names=people.row_names and leading[people.position(people.row_names)],
        annotations=frozenset(leading),
        markers=map_table(name, columns[len(leading) :], markers),
    )


def map_table(name: str, terms: Sequence[str], markers: Markers) -> Table:
    """With MAP_COLUMNS. `terms` are the names that the markers have as columns."""
    texts = {
        0: np.array(terms, object),
        1: _shared_labels(markers.chromosomes),
        3: _shared_labels(markers.alleles),
    }
    values = np.full((len(terms), len(MAP_COLUMNS)), np.nan, order="F")
    forms = np.zeros(values.shape, np.uint8, order="F")
    values[:, 2] = markers.positions
    for j, labels in texts.items():
        forms[:, j] = np.where(labels.astype(bool), WORD, PLAIN)
    numbers = Cells.from_numbers(values)

    def spell(rows: Ints, columns: Ints) -> Text:
        text = np.empty((len(rows), len(columns)), object)
        for k, j in enumerate(columns.tolist()):
            text[:, k] = texts[j][rows] if j in texts else numbers.spell(rows, columns[[k]])[:, 0]
        return text

    return Table(name, MAP_COLUMNS, Cells(values, forms, spell), np.arange(len(terms)) + 1)


def _names(markers: Markers) -> list[str]:
    """A marker without a name is called by its place, as in 1:752566."""
    names: list[str] = markers.names.to_numpy(zero_copy_only=False).tolist()
    blank = pc.is_in(markers.names, pa.array(UNNAMED, markers.names.type))
    unnamed = np.flatnonzero(blank.to_numpy(zero_copy_only=False))
    chromosomes, positions = markers.chromosomes.take(unnamed), markers.positions[unnamed]
    for j, chromosome, at in zip(unnamed, chromosomes.to_pylist(), positions.tolist(), strict=True):
        names[j] = f"{chromosome}:{at:.12g}" if chromosome and at == at else f"marker {j + 1}"
    return names


def _shared_labels(text: pa.Array) -> Text:
    """With one Python string for each distinct label."""
    encoded = text.dictionary_encode(null_encoding="encode")
    return np.array(encoded.dictionary.to_pylist(), object)[encoded.indices.to_numpy()]
