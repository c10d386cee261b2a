"""`quasi-lmm fit`: from files to a folder of results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lmm_core.cli.console import answer, progress_display, tell
from lmm_core.cli.hints import with_options
from lmm_core.cli.options import parameters
from lmm_core.cli.reading import PURPOSES, given_paths, read_options
from lmm_core.design.roles import Roles
from lmm_core.errors import InputError
from lmm_core.options import OPTIONS
from lmm_core.progress import portion
from lmm_core.settings import Settings

if TYPE_CHECKING:
    from lmm_core.analysis import Analysis

CHECK_RUNS = 100
Data = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="A table with a row for each observation: CSV, Excel, Parquet, SPSS, Stata, SAS or R. "
        "Or PLINK files with a phenotype.",
    ),
]


def fit(data: Path, **given: Any) -> None:
    """Fit a model to a file, and write its tables and a report.

    quasi-lmm fit mice.csv --response bmi --cluster cage --covariate sex --out results
    """
    values = {"data": data} | {name: OPTIONS[name].value(value) for name, value in given.items()}
    _check_required(values)
    settings = Settings(**_fields_of(Settings, values))
    roles = Roles(**_fields_of(Roles, values))
    paths, reading, out = given_paths(values), read_options(values), values["out"]
    runs = values["check_runs"] or (CHECK_RUNS if values["check"] else 0)
    with _options_named(paths), progress_display() as progress:
        from lmm_core.analysis import DataFile, run_analysis
        from lmm_core.cli.destination import Destination

        destination = Destination(out, values["excel"], values["save"], values["save_data"])
        files = {PURPOSES[which]: DataFile(path, reading[which]) for which, path in paths.items()}
        analysis = run_analysis(
            roles=roles,
            settings=settings,
            check_runs=runs,
            progress=portion(progress, 0.0, 0.95),
            **files,
        )
        progress("Writing the results", 0.95)
        destination.write(analysis)
    _show(analysis, paths)
    tell(f"The results are in {out}. Open {out / 'report.html'} to read them.")


fit.__signature__ = Signature(  # type: ignore[attr-defined]
    [
        Parameter("data", Parameter.POSITIONAL_OR_KEYWORD, annotation=Data),
        *parameters(OPTIONS.values(), required=["out"]),
    ]
)
fit.__annotations__ = {}  # Typer would prefer these to the signature's


def _check_required(values: Mapping[str, Any]) -> None:
    if not (values["response"] or values["responses"]):
        raise InputError("Name the column to explain with --response, or several with --responses.")
    if values["response"] and values["responses"]:
        raise InputError("Give --response for one column or --responses for several, not both.")
    if not (values["clusters"] or values["kinship"] or values["kinship_from_markers"]):
        raise InputError("Name the column of cluster labels with --cluster, or give a --kinship.")


def _fields_of(owner: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    return {part.name: values[part.name] for part in fields(owner) if values[part.name] is not None}


@contextmanager
def _options_named(paths: dict[str, Path]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(with_options(str(error), paths)) from error


def _show(analysis: "Analysis", paths: dict[str, Path]) -> None:
    from lmm_core.output.sentences import cautions
    from lmm_core.output.summary import text_summary

    answer(text_summary(analysis.result, notes=False))
    if analysis.result.check is not None:
        lines = (f" {sentence}" for sentence in analysis.result.check.sentences)
        answer("\n".join(["\nCan I trust this fit?", *lines]))
    tell("")
    for caution in cautions(analysis.result):
        tell(f"Note: {with_options(caution, paths)}")
