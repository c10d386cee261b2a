"""PLINK's conventions for the columns that describe individuals, in any file that is PLINK's."""

import re
from dataclasses import replace

import numpy as np

from lmm_core.errors import Note
from lmm_core.files.table import Table, counted, listing

PEDIGREE = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
NO_PHENOTYPE = -9
_PARENTS = re.compile(r"(?i)pat|mat|pid|mid|sid|father|mother|sire|dam")
_PHENOTYPE = re.compile(r"(?i)pheno(type)?\d*")


def id_columns(table: Table) -> tuple[str | None, str | None]:
    """The columns of family and individual IDs, where the table starts as PLINK's files do."""
    names = [name.lstrip("# ").upper() for name in table.columns[:2]]
    if names == ["FID", "IID"]:
        return table.columns[0], table.columns[1]
    if names[0] == "IID" and (table.columns[0].startswith("#") or table.row_names is not None):
        return None, table.columns[0]
    return None, None


def with_plink_conventions(table: Table) -> Table:
    """−9 is missing. So is a sex of 0, and a 0 among cases and controls, which are 2 and 1."""
    family, individual = id_columns(table)
    if individual is None:
        return table
    first = 1 + (family is not None)
    roles = {name: _role(name) for name in table.columns[first : first + 50]}
    values = table.cells.values
    with np.errstate(invalid="ignore"):
        lowest = np.fmin.reduce(values[:, first:], axis=0)
    codes: dict[int, list[float]] = {
        j: [NO_PHENOTYPE] for j in (np.flatnonzero(lowest <= NO_PHENOTYPE) + first).tolist()
    }
    for j, role in enumerate(roles.values(), first):
        seen = set(np.unique(values[:, j][~np.isnan(values[:, j])]).tolist())
        is_status = seen <= {0, 1, 2, NO_PHENOTYPE} and 2 in seen
        if role == "parent":
            codes.pop(j, None)
        elif is_status and role in ("sex", "phenotype"):
            codes[j] = [0, NO_PHENOTYPE]
    table, counts = table.without_codes(codes)
    notes = []
    # A column that holds nothing else is PLINK's way to leave it blank.
    if partly := [j for j, count in counts.items() if count < table.n_rows]:
        total = counted(sum(counts[j] for j in partly), "value")
        named = [f"{' or '.join(map(str, codes[j]))} in {table.columns[j]!r}" for j in partly]
        text = f"{table.name} follows PLINK, so {total} are missing: {listing(named)}."
        notes.append(Note(text, "plink-missing"))
    columns = (*(name.removeprefix("#") for name in table.columns[:1]), *table.columns[1:])
    if columns[0] in columns[1:]:
        columns = table.columns
    return replace(
        table,
        columns=columns,
        notes=(*table.notes, *notes),
        row_names=columns[first - 1],
        annotations=frozenset((*columns[:first], *(name for name in roles if roles[name]))),
    )


def _role(name: str) -> str:
    if _PARENTS.fullmatch(name):
        return "parent"
    return "sex" if name.upper() == "SEX" else "phenotype" if _PHENOTYPE.fullmatch(name) else ""
