"""The published figures, cell by cell, against the paper's source."""

import re

import pytest

from lmm_core.simulation.published import MEASURES, PUBLISHED

LABELS = {1: "table-inf", 2: "table-inf2", 3: "table-a", 4: "table-var1"}
# The table's leading columns, which the paper writes once for several rows.
KEYS = {1: 2, 2: 3, 3: 2, 4: 2}


def printed_rows(source, table):
    """Each row's leading columns as text, and its figures."""
    start = source.index(f"\\label{{{LABELS[table]}}}")
    body = source[start : source.index("\\end{tabular}", start)]
    body = re.sub(r"\\multirow\{\d+\}\{\*\}\{([^}]*)\}", r"\1", body)
    body = re.sub(r"\\hline|\\cline\{[\d-]+\}", "", body)
    keys = [""] * KEYS[table]
    for line in re.split(r"\\{2,}", body):
        cells = [cell.strip() for cell in line.split("&")]
        leading, figures = cells[: len(keys)], cells[len(keys) :]
        # Table 2's heading holds numbers too, after empty leading columns.
        if figures and leading[-1] and all(re.fullmatch(r"[\d.]+", text) for text in figures):
            keys = [new or old for new, old in zip(leading, keys, strict=True)]
            yield keys, tuple(map(float, figures))


def printed_cells(source, table):
    """(psi, q, m, a, values, bcg19) of each design."""
    definite = "positive-definite"
    for keys, figures in printed_rows(source, table):
        if table == 1:
            yield definite, *map(int, keys), None, figures[:4], ()
            yield "singular", *map(int, keys), None, figures[4:], ()
        elif table == 2:
            psi = definite if keys[0] == "p.d." else keys[0]
            yield psi, *map(int, keys[1:]), None, figures[:4], figures[4:]
        elif table == 3:
            yield definite, *map(int, keys[0].strip("()").split(",")), float(keys[1]), figures, ()
        else:
            m, q = map(int, keys)
            yield "diagonal", q, m, None, figures[:3], ()
            yield "singular", q, m, None, figures[3:], ()


@pytest.mark.parametrize(("table", "designs"), [(1, 18), (2, 18), (3, 18), (4, 10)])
def test_every_figure_is_as_printed(shared, table, designs):
    printed = list(printed_cells((shared / "paper.tex").read_text(encoding="utf-8"), table))
    ours = [(c.psi, c.q, c.m, c.a, c.values, c.bcg19) for c in PUBLISHED if c.table == table]
    assert len(printed) == len(ours) == designs
    assert set(ours) == set(printed)
    assert {len(cell[4]) for cell in ours} == {len(MEASURES[table])}
