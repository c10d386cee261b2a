"""`quasi-lmm fit`: from files to a folder of results."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lmm_core.cli import fit_options as flag
from lmm_core.cli import options as shared
from lmm_core.cli import values
from lmm_core.cli.console import answer, progress_display, tell
from lmm_core.cli.hints import with_options
from lmm_core.design.roles import Roles
from lmm_core.errors import InputError
from lmm_core.files.options import ReadOptions
from lmm_core.progress import portion
from lmm_core.settings import Settings

if TYPE_CHECKING:
    from lmm_core.analysis import Analysis

CHECK_RUNS = 100


def fit(
    data: flag.Data,
    *,
    response: flag.Response,
    clusters: flag.Clusters = None,
    nested: flag.Nested = False,
    slopes: flag.Slopes = None,
    no_random_intercept: flag.NoRandomIntercept = False,
    covariates: flag.Covariates = None,
    no_intercept: flag.NoIntercept = False,
    factors: flag.Factors = None,
    references: flag.References = None,
    predictors: flag.Predictors = None,
    exclude: flag.Exclude = None,
    no_predictors: flag.NoPredictors = False,
    test: flag.Test = None,
    transform: flag.Transform = Roles.transform,
    out: flag.Out,
    check: flag.Check = False,
    check_runs: flag.CheckRuns = None,
    excel: flag.Excel = None,
    save: flag.Save = None,
    save_data: flag.SaveData = False,
    method: shared.Method = Settings.method,
    a: shared.A = "auto",
    lam: shared.Lambda = "auto",
    level: shared.Level = Settings.level,
    fdr: flag.Fdr = Settings.fdr,
    fdr_rule: flag.FdrRule = Settings.fdr_rule,
    score_lam: flag.ScoreLambda = "auto",
    weights: flag.Weights = Settings.weights,
    debias_unwhitened: flag.DebiasUnwhitened = False,
    covariance: flag.Covariance = "auto",
    cross_fit: flag.CrossFit = False,
    folds: flag.Folds = Settings.folds,
    join: flag.Join = None,
    id: flag.Id = None,
    join_id: flag.JoinId = None,
    kinship: flag.Kinship = None,
    kinship_from_markers: flag.KinshipFromMarkers = False,
    markers: flag.Map = None,
    part: flag.Part = None,
    separator: flag.Separator = None,
    decimal: flag.Decimal = None,
    encoding: flag.Encoding = None,
    header_row: flag.HeaderRow = None,
    missing: flag.Missing = None,
    date_order: flag.DateOrder = None,
    samples_in_columns: flag.SamplesInColumns = False,
    read: flag.Read = None,
    seed: shared.Seed = Settings.seed,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Fit a model to a file, and write its tables and a report.

    quasi-lmm fit mice.csv --response bmi --cluster cage --covariate sex --out results
    """
    settings = Settings(
        method=method,
        a=a,
        lam=lam,
        score_lam=score_lam,
        weights=weights,
        debias_unwhitened=debias_unwhitened,
        covariance=values.covariance(covariance),
        cross_fit=cross_fit,
        folds=folds,
        level=level,
        fdr=fdr,
        fdr_rule=fdr_rule,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
    )
    roles = Roles(
        response=response,
        clusters=tuple(clusters or ()),
        slopes=tuple(slopes or ()),
        covariates=tuple(covariates or ()),
        predictors=tuple(predictors or ()),
        exclude=tuple(exclude or ()),
        no_predictors=no_predictors,
        test=tuple(test or ()),
        intercept=not no_intercept,
        random_intercept=not no_random_intercept,
        nested=nested,
        factors=tuple(factors or ()),
        references=tuple(map(values.reference, references or ())),
        transform=transform,
        id=id,
        join_id=join_id,
        kinship_from_markers=kinship_from_markers,
    )
    if not (clusters or kinship or kinship_from_markers):
        raise InputError("Name the column of cluster labels with --cluster, or give a --kinship.")

    given = {"data": data, "join": join, "kinship": kinship, "map": markers}
    paths = {which: path for which, path in given.items() if path is not None}
    reading = dict.fromkeys(paths, ReadOptions())
    reading["data"] = ReadOptions(
        part, separator, decimal, encoding, header_row, tuple(missing or ()), date_order
    )
    if samples_in_columns:
        which = "join" if join else "data"
        reading[which] = replace(reading[which], samples_in_columns=True)
    reading = values.read_options(reading, read or ())

    runs = check_runs or (CHECK_RUNS if check else 0)
    with _options_named(paths), progress_display() as progress:
        from lmm_core.analysis import DataFile, run_analysis
        from lmm_core.cli.destination import Destination

        destination = Destination(out, excel, save, save_data)
        files = {which: DataFile(path, reading[which]) for which, path in paths.items()}
        analysis = run_analysis(
            files["data"],
            roles,
            settings,
            join=files.get("join"),
            kinship=files.get("kinship"),
            markers=files.get("map"),
            check_runs=runs,
            progress=portion(progress, 0.0, 0.95),
        )
        progress("Writing the results", 0.95)
        destination.write(analysis)
    _show(analysis, paths)
    tell(f"The results are in {out}. Open {out / 'report.html'} to read them.")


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
