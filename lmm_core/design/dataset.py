"""The tables of one study."""

from dataclasses import dataclass

from lmm_core.files.table import Table


@dataclass(frozen=True, eq=False)
class Dataset:
    table: Table  # a row for each observation
    joined: Table | None = None  # predictors, a row for each ID
    kinship: Table | None = None  # a square matrix whose header holds the IDs
    markers: Table | None = None  # a marker map; PLINK genotypes bring their own

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or guessed in reading the tables."""
        tables = (self.table, self.joined, self.kinship, self.markers)
        return tuple(note for table in tables if table is not None for note in table.notes)
