"""The command and the Python script that repeat an analysis exactly.

Both give the method and every choice that differs from its default. They leave out where the work
ran, which does not change a result.
"""

import json
import re
import shlex
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from lmm_core.analysis import Analysis, DataFile
from lmm_core.files.options import DECIMAL_MARKS, SEPARATORS

FOLDER = "results"
_WIDTH = 88
_R_SUFFIXES = (".rds", ".rdata", ".rda")
# Every other field's flag is its own name.
_FLAGS = {
    "clusters": "cluster",
    "slopes": "random",
    "covariates": "covariate",
    "factors": "factor",
    "references": "reference",
    "intercept": "no-intercept",
    "random_intercept": "no-random-intercept",
    "lam": "lambda",
    "score_lam": "score-lambda",
    "markers": "map",
    "part": "sheet",
}
_MARK_NAMES = {"separator": SEPARATORS, "decimal": DECIMAL_MARKS}

Flag = tuple[str, str | None]  # its name without dashes, and its value unless it is a switch


def command(analysis: Analysis) -> str:
    """For a POSIX shell, to run in the folder where the files' paths start."""
    data = analysis.files.data.location
    lines = [f"quasi-lmm fit {shlex.quote(f'./{data}' if data.startswith('-') else data)}"]
    for name, value in _all_flags(analysis):
        words = f"--{name}" if value is None else f"--{name} {shlex.quote(value)}"
        if len(lines[-1]) + len(words) < _WIDTH:
            lines[-1] += f" {words}"
        else:
            lines.append(f"    {words}")
    return " \\\n".join(lines)


def script(analysis: Analysis) -> str:
    files = analysis.files.given()
    arguments = [
        _file_code(files.pop("data")),
        _call("Roles", _changed(analysis.roles), spread=True),
        _call("Settings", _settings(analysis), spread=True),
        *(f"{purpose}={_file_code(file)}" for purpose, file in files.items()),
    ]
    if analysis.result.check is not None:
        arguments.append(f"check_runs={analysis.result.check.runs}")
    names = ["Roles", "Settings", "run_analysis", "write_results"]
    if any(_changed(file.options) for file in analysis.files.given().values()):
        names = ["DataFile", "ReadOptions", *names]
    lines = [
        f"from lmm_core import {', '.join(names)}",
        "",
        "analysis = run_analysis(",
        *(f"    {argument}," for argument in arguments),
        ")",
        f"write_results(analysis, {FOLDER!r})",
        "print(analysis.result.coefficients)",
    ]
    return "\n".join(lines) + "\n"


def _changed(choices: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults."""
    values = {field: getattr(choices, field.name) for field in fields(choices)}
    return {field.name: value for field, value in values.items() if value != field.default}


def _settings(analysis: Analysis) -> dict[str, Any]:
    settings = replace(analysis.result.settings, jobs=None, scheduler=None)
    return {"method": settings.method} | _changed(settings)


def _file_code(file: DataFile) -> str:
    if options := _changed(file.options):
        return f"DataFile({file.location!r}, {_call('ReadOptions', options)})"
    return repr(file.location)


def _call(name: str, values: dict[str, Any], spread: bool = False) -> str:
    arguments = [
        f"{key}={list(value) if isinstance(value, tuple) else value!r}"
        for key, value in values.items()
    ]
    if spread and len(", ".join(arguments)) > _WIDTH - 16:
        return "\n".join([f"{name}(", *(f"        {item}," for item in arguments), "    )"])
    return f"{name}({', '.join(arguments)})"


def _all_flags(analysis: Analysis) -> Iterator[Flag]:
    for purpose, file in analysis.files.given().items():
        which = _FLAGS.get(purpose, purpose)
        if purpose != "data":
            yield which, file.location
        transposed = "join" if analysis.files.join else "data"
        for name, value in _flags(_changed(file.options)):
            if name == "sheet" and file.source.suffix in _R_SUFFIXES:
                name = "object"
            if purpose == (transposed if name == "samples-in-columns" else "data"):
                yield name, value
            else:
                yield "read", f"{which}:{name}" + ("" if value is None else f"={value}")
    yield from _flags(_changed(analysis.roles) | _settings(analysis))
    if analysis.result.check is not None:
        yield "check-runs", str(analysis.result.check.runs)
    yield "out", FOLDER


def _flags(values: dict[str, Any]) -> Iterator[Flag]:
    for field, value in values.items():
        name = _FLAGS.get(field, field.replace("_", "-"))
        if isinstance(value, bool):
            yield name, None
        elif field in _MARK_NAMES:
            yield name, {mark: word for word, mark in _MARK_NAMES[field].items()}.get(value, value)
        elif not isinstance(value, tuple):
            yield name, _text(value)
        elif field == "a":
            yield name, ",".join(map(_text, value))
        elif field == "covariance":
            yield name, json.dumps(value, separators=(",", ":"))
        elif field == "references":
            for column, level in value:
                yield name, re.sub(r"[\\=]", r"\\\g<0>", column) + f"={level}"
        else:
            yield from ((name, item) for item in value)


def _text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
