"""Tables as lines of text, for a terminal."""

from collections.abc import Collection, Sequence


def aligned(rows: Sequence[Sequence[str]], left: Collection[int]) -> list[str]:
    """The columns in `left` are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if column in left else str.rjust for column in range(len(widths))]
    lines = (zip(pads, row, widths, strict=True) for row in rows)
    return [f" {'  '.join(pad(cell, n) for pad, cell, n in line)}".rstrip() for line in lines]


def more(hidden: int) -> list[str]:
    return [f" ... and {hidden:,} more"] if hidden > 0 else []
