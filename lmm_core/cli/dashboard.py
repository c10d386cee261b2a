"""`quasi-lmm` with no command: serve the dashboard."""

import errno
import ipaddress
import os
import socket
import sys
import threading
import time
import webbrowser
from typing import Annotated

import typer

from lmm_core.bundled import bundled
from lmm_core.cli import options
from lmm_core.cli.console import answer, tell
from lmm_core.cli.options import option
from lmm_core.errors import InputError
from lmm_core.settings import Settings

LOOPBACK = "127.0.0.1"
USUAL_PORTS = range(8501, 8600)
_EVERY_ADDRESS = {"0.0.0.0": LOOPBACK, "::": "::1"}
_PANEL = "Dashboard"

Port = Annotated[int | None, option("--port", "N", _PANEL, "By default, the first free from 8501.")]
Host = Annotated[str, option("--host", "ADDRESS", _PANEL, "The address to listen on.")]
NoBrowser = Annotated[bool, option("--no-browser", None, _PANEL, "Do not open a browser.")]
Version = Annotated[bool, option("--version", None, None, "Show the version and exit.")]


def dashboard(
    context: typer.Context,
    port: Port = None,
    no_browser: NoBrowser = False,
    host: Host = LOOPBACK,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    version: Version = False,
) -> None:
    """Inference in linear mixed-effects models with more predictors than rows.

    With no command, this opens the dashboard.
    """
    if version:
        from importlib import metadata

        answer(f"quasi-lmm {metadata.version('quasi-lmm')}")
        raise typer.Exit
    if command := context.invoked_subcommand:
        if (port, no_browser, host, jobs, scheduler) != (None, False, LOOPBACK, None, None):
            raise InputError(f"Options before {command} are the dashboard's. Put them after it.")
        return
    Settings(jobs=jobs, scheduler=scheduler)  # refuse a wrong value now, not at the first fit
    port = _free_port(host, port)
    for name, value in (("QUASI_LMM_JOBS", jobs), ("QUASI_LMM_SCHEDULER", scheduler)):
        if value is not None:
            os.environ[name] = str(value)
    if not _is_private(host):
        tell(f"Note: the dashboard has no password. Anyone who can reach {host} can use it.")
    arguments = (_EVERY_ADDRESS.get(host, host), port, not no_browser)
    threading.Thread(target=_announce, args=arguments, daemon=True).start()
    _serve(host, port)


def _free_port(host: str, wanted: int | None) -> int:
    if wanted is not None and not 0 < wanted < 2**16:
        raise InputError(f"--port must lie between 1 and 65535, not {wanted}.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in USUAL_PORTS if wanted is None else [wanted]:
        try:
            socket.create_server((host, port), family=family).close()
        except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
            code = getattr(error, "errno", None)
            if code == errno.EACCES:
                raise InputError(f"Port {port} is reserved. Choose a higher --port.") from None
            if code != errno.EADDRINUSE:
                raise InputError(
                    f"This machine cannot listen on {host}. Give --host one of its own addresses, "
                    "or leave it out."
                ) from None
        else:
            return port
    raise InputError(
        f"Port {port} is in use, perhaps by a dashboard that is still running. Stop that program, "
        "or choose another --port."
    )


def _is_private(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _announce(host: str, port: int, open_browser: bool) -> None:
    """Give the address once the server answers there."""
    while True:
        try:
            socket.create_connection((host, port), timeout=1).close()
            break
        except OSError:
            time.sleep(0.05)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    answer(f"Quasi-LMM is running at {url}\nPress Ctrl-C to stop it.")
    if open_browser and _has_desktop():
        webbrowser.open(url)


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser over this terminal."""
    signs = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, signs))


def _serve(host: str, port: int) -> None:
    from streamlit import net_util
    from streamlit.web import cli

    # When a page of another origin connects, Streamlit turns to outside hosts to learn this
    # machine's addresses, and has no setting against that. The dashboard's own pages need neither.
    for look_up in ("get_external_ip", "get_internal_ip"):
        setattr(net_util, look_up, lambda: None)
    flags = {
        "server.address": host,
        "server.port": port,
        "server.headless": "true",  # no prompt for an email address
        "browser.gatherUsageStats": "false",
        "logger.hideWelcomeMessage": "true",
        "logger.level": "warning",
        "global.developmentMode": "false",
    }
    # Streamlit reads the theme from the .streamlit folder beside the script.
    arguments = ["run", str(bundled("app.py")), *(f"--{k}={v}" for k, v in flags.items())]
    cli.main(arguments, standalone_mode=False, windows_expand_args=False)
