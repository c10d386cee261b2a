"""Long work in the background, so that no click and no change of page can interrupt it.

A job belongs to one browser session. Its `work` runs on a thread of its own and must not call
Streamlit. Its `finish` runs in the session, on whichever page is open when the work is done.
"""

import os
import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import streamlit as st

from lmm_core.progress import Progress
from pages.shared.views.text import error, explain, plain

Value = TypeVar("Value")
_REFRESH_SECONDS = 0.4
_HEAD_START_SECONDS = 0.3  # a job that ends within it never shows a progress bar


class _Cancelled(Exception):
    pass


class _Worker(threading.Thread):
    def __init__(self, work: Callable[[Progress], Any]) -> None:
        super().__init__(daemon=True)
        self._work = work
        self.cancelled = threading.Event()
        self.stage, self.fraction = "Starting", 0.0
        self.value: Any = None
        self.problem = ""
        self._moving_since = time.monotonic()
        self._end: float | None = None

    def run(self) -> None:
        try:
            self.value = self._work(self._report)
        except _Cancelled:
            pass
        except Exception as problem:
            self.problem = explain(problem)
        finally:
            del self._work  # it may hold a large design

    def _report(self, stage: str, fraction: float) -> None:
        if self.cancelled.is_set():
            raise _Cancelled
        now = time.monotonic()
        if fraction <= 0:  # reading and compiling say nothing of the pace to come
            self._moving_since = now
        elif fraction >= 0.05 and now - self._moving_since > 1:
            self._end = now + (now - self._moving_since) * (1 - fraction) / fraction
        self.stage, self.fraction = stage, min(max(fraction, 0.0), 1.0)

    def time_left(self) -> str:
        if self._end is None:
            return "estimating the time left"
        seconds = max(self._end - time.monotonic(), 1)
        return (
            f"about {seconds:.0f} s left" if seconds < 90 else f"about {seconds / 60:.0f} min left"
        )


@dataclass(eq=False)
class _Job:
    label: str
    page: str
    worker: _Worker
    finish: Callable[[Any], None]


def start(
    name: str,
    work: Callable[[Progress], Value],
    finish: Callable[[Value], None],
    label: str,
    page: str,
) -> None:
    """Start a job, in place of any of the same name. Rerun the page afterwards.

    `page` is where `watch(name)` shows it. Other pages show it in the sidebar, under `label`.
    """
    forget(name)
    job = _Job(label, page, _Worker(work), finish)
    weakref.finalize(job, job.worker.cancelled.set)  # a session that ends takes its jobs with it
    _running()[name] = job
    job.worker.start()
    job.worker.join(_HEAD_START_SECONDS)


def is_running(name: str) -> bool:
    return name in _running()


def was_stopped(name: str) -> bool:
    """Whether the last job of this name failed or was cancelled."""
    return name in _stopped()


def forget(name: str) -> None:
    """Cancel a job without a word."""
    _stopped().pop(name, None)
    if job := _running().pop(name, None):
        job.worker.cancelled.set()


def collect() -> None:
    """Hand over what has finished."""
    for name, job in list(_running().items()):
        # An earlier job's `finish` may have dropped this one.
        if not job.worker.is_alive() and _running().pop(name, None) is job:
            if job.worker.problem:
                _stopped()[name] = job.worker.problem
            else:
                job.finish(job.worker.value)


def watch(name: str) -> None:
    """Show a job's progress and a way to cancel it, or why it stopped."""
    if is_running(name):
        _progress(name)
    elif problem := _stopped().get(name):
        error(problem)
    elif was_stopped(name):
        st.info("Cancelled. Nothing has changed.", icon=":material/cancel:")


def watch_elsewhere(page: str) -> None:
    for name, job in list(_running().items()):
        if job.page != page:
            _progress(name, brief=True)


def resources() -> dict[str, Any]:
    """`jobs` and `scheduler` for `Settings`, as the dashboard was started with them."""
    threads = os.environ.get("QUASI_LMM_JOBS", "")
    return {
        "jobs": int(threads) if threads.isdecimal() else threads or None,
        "scheduler": os.environ.get("QUASI_LMM_SCHEDULER") or None,
    }


@st.fragment(run_every=_REFRESH_SECONDS)
def _progress(name: str, brief: bool = False) -> None:
    job = _running().get(name)
    if job is None or not job.worker.is_alive():
        st.rerun()
    worker = job.worker
    with st.container(horizontal=not brief, border=True, vertical_alignment="center"):
        text = f"{job.label if brief else worker.stage} · {worker.time_left()}"
        st.progress(worker.fraction, plain(text))
        st.button("Cancel", key=f"cancel-{name}", on_click=_cancel, args=(name,))


def _cancel(name: str) -> None:
    forget(name)
    _stopped()[name] = ""


def _running() -> dict[str, _Job]:
    return st.session_state.setdefault("running_jobs", {})


def _stopped() -> dict[str, str]:
    return st.session_state.setdefault("stopped_jobs", {})
