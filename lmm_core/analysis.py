"""An analysis: the files, how they were read, the roles of their columns, and the result.

The dashboard, the command line and scripts all come through `fit_dataset`. The solver is imported
only by the functions that use it, so that the dashboard's first page need not wait for it.
"""

import hashlib
import platform
from dataclasses import dataclass, field, fields, replace
from importlib import metadata
from pathlib import Path

import pandas as pd

from lmm_core.design import Dataset, Roles, build_design
from lmm_core.errors import InputError
from lmm_core.files import ReadOptions, Source, read_table
from lmm_core.fitting.cache import ScoreCache
from lmm_core.fitting.result import Result
from lmm_core.progress import Progress, portion, silent
from lmm_core.settings import Settings

_LIBRARIES = ("quasi-lmm", "numpy", "scipy", "pandas", "numba")


@dataclass(frozen=True, init=False)
class DataFile:
    """A file, and how to read it where the file itself does not say."""

    source: Source
    options: ReadOptions
    # Only to show, in the report and the reproducing command: the path as it was given, or the
    # name of an upload. It outlives the path itself in a saved analysis.
    location: str = field(compare=False)

    def __init__(
        self, source: Source | str | Path, options: ReadOptions | None = None, *, location: str = ""
    ) -> None:
        source = source if isinstance(source, Source) else Source.from_path(source)
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "options", options or ReadOptions())
        object.__setattr__(self, "location", location or str(source.path or source.name))


@dataclass(frozen=True)
class Files:
    data: DataFile
    join: DataFile | None = None  # predictors, matched by ID
    kinship: DataFile | None = None
    markers: DataFile | None = None  # a marker map

    def given(self) -> dict[str, DataFile]:
        files = {part.name: getattr(self, part.name) for part in fields(self)}
        return {purpose: file for purpose, file in files.items() if file is not None}

    def checksums(self) -> dict[str, str]:
        return {purpose: checksum(file.source) for purpose, file in self.given().items()}

    def read(self, progress: Progress = silent) -> Dataset:
        tables = {}
        first: dict[Source, Source] = {}  # one object for a file given twice, so it is parsed once
        for purpose, file in self.given().items():
            progress(f"Reading {file.source.name}", 0.0)
            tables[purpose] = read_table(first.setdefault(file.source, file.source), file.options)
        return Dataset(tables["data"], *map(tables.get, ("join", "kinship", "markers")))


def installed_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # run from a checkout that was never installed
            versions[name] = "unknown"
    return versions | {"python": platform.python_version()}


@dataclass(frozen=True, eq=False)
class Analysis:
    """`result` holds the tables and the settings. The rest says where they came from."""

    files: Files
    roles: Roles
    result: Result
    positions: pd.DataFrame | None = None  # chromosome, position and any allele, by term
    baseline: Result | None = None  # the same fit at a = 0
    truth: pd.Series | None = None  # of simulated data: the true coefficients, by term
    has_data: bool = True  # False once saved without them: `files` then has only names and options
    checksums: dict[str, str] = field(default_factory=dict)  # by the keys of `files.given()`
    versions: dict[str, str] = field(default_factory=installed_versions)

    def __repr__(self) -> str:
        return f"<Analysis of {self.files.data.source.name}: {self.result.formula}>"


def checksum(source: Source) -> str:
    """The SHA-256 of a file and then its companions, such as .bed, .bim and .fam, end to end."""
    digest = hashlib.sha256()
    for part in (source, *sorted(source.companions, key=_extensions)):
        with part.open() as stream:
            while block := stream.read(2**20):
                digest.update(block)
    return digest.hexdigest()


def _extensions(source: Source) -> list[str]:
    """An order that the upload's order, the stems and any compression do not change."""
    parts = source.name.lower().split(".")[::-1]
    return parts[1:] if parts[0] in ("gz", "bz2", "xz", "zst") else parts


def run_analysis(
    data: DataFile | str | Path,
    roles: Roles,
    settings: Settings | None = None,
    *,
    join: DataFile | str | Path | None = None,
    kinship: DataFile | str | Path | None = None,
    markers: DataFile | str | Path | None = None,
    check_runs: int = 0,
    progress: Progress = silent,
) -> Analysis:
    """Read files and fit a model to them, as `quasi-lmm fit` does.

    `join` holds predictors and `kinship` a matrix, both matched to `data` by `roles.id`; `markers`
    is a marker map. With `check_runs`, the fit is then checked on that many simulated responses.
    """
    check_enough_runs(check_runs)
    others = (None if file is None else _as_file(file) for file in (join, kinship, markers))
    files = Files(_as_file(data), *others)
    dataset = files.read(progress)
    cache, fitted = ScoreCache(), 0.2 if check_runs else 1.0
    fitting = portion(progress, 0.0, fitted)
    analysis = fit_dataset(files, dataset, roles, settings or Settings(), fitting, cache)
    if check_runs:
        analysis = with_check(analysis, dataset, check_runs, portion(progress, fitted, 1.0), cache)
    return analysis


def check_enough_runs(runs: int) -> None:
    """Refuse too short a trust check now, and not after the fit. No runs means no check."""
    if runs:
        from lmm_core.simulation.trust import LEAST_RUNS

        if runs < LEAST_RUNS:
            raise InputError(f"Give the trust check {LEAST_RUNS} runs or more, not {runs}.")


def fit_dataset(
    files: Files,
    dataset: Dataset,
    roles: Roles,
    settings: Settings,
    progress: Progress = silent,
    cache: ScoreCache | None = None,
    checksums: dict[str, str] | None = None,
) -> Analysis:
    """Fit `dataset`, which holds the tables of `files`. Several fits may share `checksums`."""
    from lmm_core.fitting.pipeline import fit

    progress("Building the design", 0.0)
    checksums = checksums or files.checksums()
    design = build_design(dataset, roles, settings.family)
    result = fit(design, settings, progress, cache)
    return Analysis(files, roles, result, design.markers, checksums=checksums)


def with_check(
    analysis: Analysis,
    dataset: Dataset,
    runs: int = 100,
    progress: Progress = silent,
    cache: ScoreCache | None = None,
) -> Analysis:
    """Add the answer to "Can I trust this fit?"."""
    from lmm_core.simulation.trust import check_fit

    design = build_design(dataset, analysis.roles, analysis.result.settings.family)
    check = check_fit(design, analysis.result, runs, progress, cache)
    return replace(analysis, result=replace(analysis.result, check=check))


def with_baseline(
    analysis: Analysis,
    dataset: Dataset,
    progress: Progress = silent,
    cache: ScoreCache | None = None,
) -> Analysis:
    """Add the fit at a = 0, which ignores the clusters in all but its standard errors."""
    from lmm_core.fitting.pipeline import fit

    design = build_design(dataset, analysis.roles, analysis.result.settings.family)
    settings = replace(analysis.result.settings, a=0.0)
    return replace(analysis, baseline=fit(design, settings, progress, cache))


def _as_file(file: DataFile | str | Path) -> DataFile:
    return file if isinstance(file, DataFile) else DataFile(file)
