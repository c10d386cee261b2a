"""Compiled code is cached, also when the install cannot be written to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lmm_core.kernels

MODULE = """
from kernels import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "from small import double; print(double(21), sum(double.stats.cache_hits.values()))"


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder as Linux does")
@pytest.mark.parametrize(("user_folder", "second_run"), [(True, "42 1"), (False, "42 0")])
def test_a_read_only_install(tmp_path, user_folder, second_run):
    shutil.copy(lmm_core.kernels.__file__, tmp_path)
    Path(tmp_path, "small.py").write_text(MODULE)
    # A file in a folder's place stops every user from writing there, even root.
    Path(tmp_path, "__pycache__").touch()
    home = tmp_path / ("home" if user_folder else "__pycache__")
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    runs = [
        subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=env, text=True)
        for _ in range(2)
    ]
    assert [run.strip() for run in runs] == ["42 0", second_run]
