"""Messages name a setting in words that suit the dashboard too. Here they gain its option."""

import re
from collections.abc import Mapping
from pathlib import Path

_READING = {
    "separator": r"set the separator",
    "decimal": r"set the decimal mark",
    "header-row": r"(set|or|,) the header row",
    "encoding": r"(set|or) the encoding",
    "missing": r"the missing-value codes",
    "date-order": r"set the date order",
    "sheet": r"as you would a sheet|choose the (sheet|object) to read",
    "samples-in-columns": r"set samples in columns",
}
_MODEL = {
    "id": r"choose the ID column|check the ID column",
    "nested": r"mark the cluster columns as nested",
    "factor": r"mark the column as a factor",
    "exclude": r"exclude (the column|it|them)",
    "covariate": r"make (it a covariate|them covariates)|add the column as a covariate",
    "transform": r"rank-normal transform",
    "check": r"run the trust check",
}


def with_options(message: str, paths: Mapping[str, Path]) -> str:
    """`paths` has the files that were given, by their names in --read."""
    places = {which: message.find(path.name) for which, path in paths.items()}
    named = [which for which, place in places.items() if place >= 0]
    which = min(named, key=places.__getitem__, default="data")
    options = [
        f"--{name}" if which == "data" else f"--read {which}:{name}"
        for name in _mentioned(_READING, message)
    ]
    options += [f"--{name}" for name in _mentioned(_MODEL, message)]
    return f"{message} (See {', '.join(options)}.)" if options else message


def _mentioned(phrases: Mapping[str, str], message: str) -> list[str]:
    return [name for name, words in phrases.items() if re.search(words, message, re.IGNORECASE)]
