import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import unavailable
from tests.dashboard.driver import Dashboard, serve

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
    "--js-flags=--min-semi-space-size=64 --initial-old-space-size=500",  # MB; fewer collections
)


@pytest.fixture(scope="package")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        unavailable("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="package")
def server_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="package")
def server(browser, server_folder):
    with serve(server_folder) as url:
        yield url


@pytest.fixture
def new_app(browser, server):
    """Makes browser sessions, and afterwards checks that none asked another host for anything."""
    opened = []

    def make(url=server, **context):
        opened.append(Dashboard(browser, url, **context))
        return opened[-1]

    yield make
    for app in opened:
        app.close()
        assert not app.foreign_requests()


@pytest.fixture
def app(new_app):
    """A browser session that has opened no page yet."""
    return new_app()


@pytest.fixture(scope="package")
def study():
    """A small simulated study: weight by sex and 40 markers, in cages."""
    rng = np.random.default_rng(1)
    cage, male = np.arange(120) // 4, rng.integers(2, size=120)
    markers = pd.DataFrame(rng.integers(3, size=(120, 40))).add_prefix("rs")
    weight = 20 + 2 * male + 1.5 * markers["rs7"] + 0.35 * markers["rs20"]
    frame = {
        "mouse": [f"m{number}" for number in range(120)],
        "cage": [f"c{number:02}" for number in cage],
        "weight": (weight + rng.normal(size=30)[cage] + rng.normal(size=120)).round(2),
        "sex": np.array(["F", "M"])[male],
    }
    return pd.DataFrame(frame).join(markers)


@pytest.fixture(scope="package")
def study_file(study, tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.csv"
    study.to_csv(path, index=False)
    return path
