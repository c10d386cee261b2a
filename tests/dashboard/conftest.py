import shutil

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
)


@pytest.fixture(scope="package")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        unavailable("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="package")
def server(browser, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("server")) as url:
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
        assert not [url for url in app.requests if not url.startswith((app.url, "blob:", "data:"))]


@pytest.fixture
def app(new_app):
    """A browser session that has opened no page yet."""
    return new_app()
