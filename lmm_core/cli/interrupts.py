"""Make Ctrl-C end the process within seconds, even in a long call to a numerical library.

Python raises `KeyboardInterrupt` only once such a call returns. It reports the signal on a socket
at once, though, and there a thread waits.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable

GRACE_SECONDS = 2.0


def exit_promptly_on_interrupt(status: int, farewell: Callable[[], None]) -> None:
    """Call from the main thread of a process of our own. A request to terminate counts too."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def watch() -> None:
        with receiver, sender:
            while receiver.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
                pass
            time.sleep(GRACE_SECONDS)
            from lmm_core.output.writing import WRITING

            with WRITING:  # files that are being written are first finished, or taken back
                try:
                    if sys.stderr.isatty():
                        sys.stderr.write("\x1b[?25h\n")  # the progress bar hid the cursor
                    farewell()
                finally:
                    os._exit(status)

    threading.Thread(target=watch, daemon=True).start()
