"""A command for a POSIX shell, written again for Windows' PowerShell."""

import re
import shlex

_BARE = re.compile(r"(--)?[A-Za-z0-9][A-Za-z0-9_./-]*")
_SINGLE_QUOTES = re.compile("['‘’‚‛]")  # PowerShell takes each of them as one


def for_powershell(command: str) -> str:
    """`command` is one command, whose lines end with a backslash and are then indented."""
    return " ".join("`\n   " if word == "\n" else _quoted(word) for word in shlex.split(command))


def _quoted(word: str) -> str:
    return word if _BARE.fullmatch(word) else "'" + _SINGLE_QUOTES.sub(r"\g<0>\g<0>", word) + "'"
