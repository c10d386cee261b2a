"""How long the dashboard takes to answer a click, with a whole study fitted.

It drives Chromium as the tests do. Each time runs until the page has been still for 0.15 s.

python -m benchmarks.clicks mice
python -m benchmarks.clicks hlc --hlc HLC.bed    # Debian's gemma-doc has it, gzipped
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from playwright.sync_api import sync_playwright

from benchmarks.common import MICE, show
from benchmarks.timing import REPEATS, seconds
from tests.dashboard.conftest import FLAGS
from tests.dashboard.driver import Dashboard, serve

HLC = Path("/usr/share/doc/gemma/example/HLC.bed.gz")
FIT_MILLISECONDS = 900_000


def clicks(app: Any, turn: int) -> dict[str, Callable[[], object]]:
    """In the order that they are made. A control gets another value at each turn."""
    return {
        "Data": partial(app.go, "Data"),
        "Fit": partial(app.go, "Fit"),
        "Findings": partial(app.go, "Findings"),
        "Findings: a reload": app.reload,
        "Coefficients": partial(app.go, "Coefficients"),
        "Coefficients: Manhattan": partial(app.tab, "Manhattan"),
        "Coefficients: volcano": partial(app.tab, "Volcano"),
        "Coefficients: table": partial(app.tab, "Table"),
        "Coefficients: a new level": partial(app.select, "Interval level", f"9{turn}"),
        "Coefficients: search": partial(app.type, "Search", "rs134"[: turn + 2]),
        "QQ plots": partial(app.go, "QQ plots"),
        "QQ plots: p-values": partial(app.tab, "p-values"),
        "QQ plots: residuals": partial(app.tab, "Residuals"),
        "QQ plots: z-scores": partial(app.tab, "z-scores"),
        "Cluster effects": partial(app.go, "Cluster effects"),
        "Export": partial(app.go, "Export"),
    }


def open_mice(app: Any, path: Path) -> None:
    app.upload(path).click("Adjust for sex").click("Adjust for age")


def open_hlc(app: Any, bed: Path) -> None:
    beside = [bed.with_name(bed.name.replace(".bed", suffix)) for suffix in (".bim", ".fam")]
    app.upload(bed, *beside, until="Your model").select("Response", "PHENOTYPE")
    app.click("Use a kinship from the markers")


def timed(open_study: Callable[[Any], None]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as log, serve(log) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        app = Dashboard(browser, url, viewport={"width": 1366, "height": 800})
        open_study(app.open())
        app.fit(patience=FIT_MILLISECONDS)
        turns = [{k: seconds(v) for k, v in clicks(app, turn).items()} for turn in range(REPEATS)]
    return pd.DataFrame(turns).median().rename_axis("Click").reset_index(name="Seconds")


if __name__ == "__main__":
    studies = {"mice": open_mice, "hlc": open_hlc}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", default="mice", choices=list(studies))
    parser.add_argument("--mice", type=Path, default=MICE, help="the mouse study, as one table")
    parser.add_argument("--hlc", type=Path, default=HLC, help="HLC.bed, beside its .bim and .fam")
    given = parser.parse_args()
    if not (path := getattr(given, given.part)).is_file():
        parser.error(f"there is no {path}; give --{given.part} its place")
    show(f"clicks: {given.part}", timed(lambda app: studies[given.part](app, path)), digits=1)
