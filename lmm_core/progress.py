"""Progress reports from long computations.

A callback gets a phrase for the current stage and the fraction of the whole job that is done. It is
called on the thread that started the job, and cancels the job by raising any exception.
"""

from collections.abc import Callable

Progress = Callable[[str, float], None]


def silent(stage: str, fraction: float) -> None:
    """Ignore a report."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """Report a sub-task's 0 to 1 as the whole job's `start` to `end`."""
    return lambda stage, fraction: progress(stage, start + (end - start) * fraction)
