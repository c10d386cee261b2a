"""How long the dashboard takes to answer a click, with the whole mouse study fitted.

It drives Chromium as the tests do. Each time runs until the page has been still for 0.15 s.

python -m benchmarks.clicks
"""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from playwright.sync_api import sync_playwright

from benchmarks.common import arguments, show
from benchmarks.timing import REPEATS, seconds
from tests.dashboard.conftest import FLAGS
from tests.dashboard.driver import Dashboard, serve


def clicks(app: Any, turn: int) -> dict[str, Callable[[], object]]:
    """In the order that they are made. A control gets another value at each turn."""
    return {
        "Data": partial(app.go, "Data"),
        "Fit": partial(app.go, "Fit"),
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


if __name__ == "__main__":
    given = arguments(__doc__, ())
    with tempfile.TemporaryDirectory() as log, serve(log) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        app = Dashboard(browser, url, viewport={"width": 1366, "height": 800})
        app.open().upload(given.mice).fit().go("QQ plots").finish()
        turns = [{k: seconds(v) for k, v in clicks(app, turn).items()} for turn in range(REPEATS)]
    times = pd.DataFrame(turns).median().rename_axis("Click").reset_index(name="Seconds")
    show("clicks", times, digits=1)
