import os
from pathlib import Path

import pytest

# Before NumPy loads. Idle BLAS threads would spin, on the cores that other tests need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def unavailable(reason):
    """Skip for a user who lacks something that CI must have."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With `-n`, one process runs the browser's tests, which share servers and sessions.

    They take longer than all the rest, so the mice's, which share nothing with them, go elsewhere.
    """
    for item in items:
        if item.path.parent.name == "dashboard":
            group = "mice" if item.path.stem == "test_mice" else "browser"
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        unavailable("needs the public data in ../shared")
    return SHARED
