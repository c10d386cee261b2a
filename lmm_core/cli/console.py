"""Answers go to standard output; progress, notes and errors go to standard error."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from lmm_core.progress import Progress

# A name from a file must not move the cursor or recolour the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def answer(text: str) -> None:
    print(_printable(text), flush=True)


def tell(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal, which goes when the work ends. In a log, a line for each stage."""
    if not sys.stderr.isatty():
        yield _log_lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(bar_width=20),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda stage, done: bar.update(task, description=_printable(stage), completed=done)


def _log_lines() -> Progress:
    last = ("", 0)

    def report(stage: str, fraction: float) -> None:
        nonlocal last
        # A count within a stage, or less than a tenth of the work, does not earn a new line.
        now = (re.sub(r"\d[\d,]*", "", stage), int(10 * fraction))
        if now != last and stage != "Done":  # a part's end is not the whole job's
            tell(f"[{fraction:4.0%}] {stage}")
        last = now

    return report


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
