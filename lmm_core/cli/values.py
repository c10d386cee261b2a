"""The few option values that have a syntax of their own."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from lmm_core.errors import InputError
from lmm_core.files.options import ReadOptions

_READ_SETTINGS = {
    "sheet": "part",
    "object": "part",
    **{
        name: name.replace("-", "_")
        for name in ("separator", "decimal", "encoding", "header-row", "missing", "date-order")
    },
}
_SWITCH = "samples-in-columns"


def reference(text: str) -> tuple[str, str]:
    r"""COL=LEVEL. In COL, `\=` is an equals sign and `\\` a backslash."""
    match = re.fullmatch(r"((?:\\.|[^\\=])+)=(.+)", text, re.DOTALL)
    if match is None:
        raise InputError(f"--reference takes COL=LEVEL, such as sex=M, not {text!r}.")
    return re.sub(r"\\([\\=])", r"\1", match[1]), match[2]


def covariance(text: str) -> Any:
    """A form's name, or the matrices of a basis as JSON."""
    if not text.lstrip().startswith("["):
        return text
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(
            "--covariance is not valid JSON. Give a list of matrices, such as "
            "'[[[1,0],[0,0]],[[0,0],[0,1]]]'."
        ) from None


def read_options(options: dict[str, ReadOptions], texts: Iterable[str]) -> dict[str, ReadOptions]:
    """Each file's options, changed by every WHICH:SETTING=VALUE of --read."""
    options = dict(options)
    for text in texts:
        which, _, setting = text.partition(":")
        if which not in options:
            raise InputError(
                f"--read {text} must start with one of the files given ({', '.join(options)}) and "
                "a colon, as in join:sheet=Genes with --join."
            )
        options[which] = replace(options[which], **_read_setting(setting, options[which]))
    return options


def _read_setting(setting: str, before: ReadOptions) -> dict[str, Any]:
    name, equals, value = setting.partition("=")
    if setting == _SWITCH:
        return {"samples_in_columns": True}
    if name not in _READ_SETTINGS or not equals:
        known = ", ".join(f"{name}=…" for name in _READ_SETTINGS)
        raise InputError(f"--read does not know {setting!r}. It takes {known} and {_SWITCH}.")
    if name == "missing":
        return {"missing": (*before.missing, value)}
    if name == "header-row":
        if not value.isdecimal():
            raise InputError(f"The header row must be a whole number, not {value!r}.")
        return {"header_row": int(value)}
    return {_READ_SETTINGS[name]: value}
