"""Where each marker lies, for the Manhattan plot."""

import re

import numpy as np
import pandas as pd

from lmm_core.design.dataset import Dataset
from lmm_core.design.rows import Rows
from lmm_core.errors import InputError
from lmm_core.files.table import Table, listing

CHROMOSOME = re.compile(r"#?(chr|chrom|chromosome)([\W_]?name)?", re.IGNORECASE)
POSITIONS = (  # physical before genetic
    re.compile(r"(pos|position|bp|kb|mb|mbp|start|base[\W_]?pair)([\W_].*)?", re.IGNORECASE),
    re.compile(r"cm|.*[\W_](pos|position)", re.IGNORECASE),
)
_COUNTED_ALLELE = re.compile(r"_[ACGTDI0-9]+$")  # PLINK's .raw files add it to each name


def marker_positions(dataset: Dataset) -> pd.DataFrame | None:
    """`chromosome` and `position`, indexed by the columns that the map places."""
    tables = [table for table in (dataset.joined, dataset.table) if table is not None]
    chart = dataset.markers or next((table.markers for table in tables if table.markers), None)
    if chart is None:
        return None
    chromosome, position = _map_columns(chart)
    terms = list(dict.fromkeys(column for table in tables for column in table.columns))
    known = {_COUNTED_ALLELE.sub("", term): term for term in terms} | {term: term for term in terms}
    others = [column for column in chart.columns[:20] if column not in (chromosome, position)]
    matches = [[known.get(label) for label in chart.labels(column)] for column in others]
    names = min(matches, key=lambda found: found.count(None), default=[])
    if not any(names):
        raise InputError(
            f"No column of the marker map {chart.name} holds the names of the predictors, such as "
            f"{listing(tables[0].columns[-3:])}."
        )
    rows = Rows.of(chart)
    chromosomes = pd.Series(rows.labels(chromosome), dtype="str")
    frame = pd.DataFrame(
        {
            "term": pd.Series(np.array(names, object), dtype="str"),
            "chromosome": chromosomes.str.replace(r"(?i)^chr_?(?=.)", "", regex=True),
            "position": rows.numbers(position),
        }
    )
    if (placed := frame.dropna()).empty:
        raise InputError(
            f"The marker map {chart.name} gives no predictor both a {chromosome!r} and a "
            f"{position!r}. Fill those columns, or leave the map out."
        )
    return placed.drop_duplicates("term").set_index("term")


def _map_columns(chart: Table) -> tuple[str, str]:
    chromosomes = list(filter(CHROMOSOME.fullmatch, chart.columns))
    positions = [column for name in POSITIONS for column in filter(name.fullmatch, chart.columns)]
    if not chromosomes or not positions:
        raise InputError(
            f"The marker map {chart.name} needs a column of marker names, one named chr or "
            f"chromosome, and one named pos, position, bp, mbp or cM. It has "
            f"{listing(chart.columns)}."
        )
    return chromosomes[0], positions[0]
