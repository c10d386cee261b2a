"""The options of `quasi-lmm fit`, by the panel of its help that shows them."""

from pathlib import Path
from typing import Annotated

import typer

from lmm_core.cli.options import METHOD, option

MODEL, MORE_FILES, READING, OUTPUT = "Model", "More files", "Reading files", "Output"
Text = str | None
Texts = list[str] | None

Data = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="A table with a row for each observation: CSV, Excel, Parquet, SPSS, Stata, SAS or R.",
    ),
]

Response = Annotated[str, option("--response", "COL", MODEL, "The column to explain.")]
Clusters = Annotated[
    Texts, option("--cluster", "COL", MODEL, "Cluster labels. Repeat for nested or crossed ones.")
]
Nested = Annotated[
    bool,
    option("--nested", None, MODEL, "Each --cluster lies in the one before, though labels repeat."),
]
Slopes = Annotated[
    Texts, option("--random", "COL", MODEL, "A random slope: COL, or 'COL|CLUSTER'. Repeatable.")
]
NoRandomIntercept = Annotated[
    bool, option("--no-random-intercept", None, MODEL, "Leave out the random intercept.")
]
Covariates = Annotated[
    Texts,
    option("--covariate", "TERM", MODEL, "Never penalised: a column, a:b or 'a*b'. Repeatable."),
]
NoIntercept = Annotated[bool, option("--no-intercept", None, MODEL, "Leave out the intercept.")]
Factors = Annotated[
    Texts, option("--factor", "COL", MODEL, "Take a covariate's numbers as labels. Repeatable.")
]
References = Annotated[
    Texts, option("--reference", "COL=LEVEL", MODEL, "A factor's reference level. Repeatable.")
]
Predictors = Annotated[
    Texts,
    option("--predictors", "GLOB", MODEL, "Repeatable. By default, every other numeric column."),
]
Exclude = Annotated[Texts, option("--exclude", "GLOB", MODEL, "Not predictors. Repeatable.")]
NoPredictors = Annotated[bool, option("--no-predictors", None, MODEL, "Fit the covariates alone.")]
Test = Annotated[
    Texts,
    option("--test", "GLOB", MODEL, "Infer only these; all stay in the model. Repeatable."),
]
Transform = Annotated[
    str, option("--transform", "NAME", MODEL, "Of the response: none, log or rank-normal.")
]

Join = Annotated[
    Path | None, option("--join", "FILE", MORE_FILES, "Predictors from a second file, or PLINK.")
]
Id = Annotated[
    Text, option("--id", "COL", MORE_FILES, "The ID column that matches --join and --kinship.")
]
JoinId = Annotated[
    Text, option("--join-id", "COL", MORE_FILES, "The ID column of --join, if named otherwise.")
]
Kinship = Annotated[
    Path | None, option("--kinship", "FILE", MORE_FILES, "A kinship matrix, as a random effect.")
]
KinshipFromMarkers = Annotated[
    bool, option("--kinship-from-markers", None, MORE_FILES, "Compute it from the predictors.")
]
Map = Annotated[
    Path | None, option("--map", "FILE", MORE_FILES, "Markers' chromosomes and positions.")
]

Part = Annotated[
    Text, option("--sheet --object", "NAME", READING, "A sheet, an R object, or a file in a zip.")
]
Separator = Annotated[
    Text, option("--separator", "MARK", READING, "comma, semicolon, tab, space, or a character.")
]
Decimal = Annotated[Text, option("--decimal", "MARK", READING, "The decimal mark: point or comma.")]
Encoding = Annotated[Text, option("--encoding", "NAME", READING, "Such as utf-8 or cp1252.")]
HeaderRow = Annotated[
    int | None, option("--header-row", "N", READING, "The row of column names, counted from 1.")
]
Missing = Annotated[
    Texts, option("--missing", "CODE", READING, "A missing-value code, such as -9. Repeatable.")
]
DateOrder = Annotated[Text, option("--date-order", "NAME", READING, "day-first or month-first.")]
SamplesInColumns = Annotated[
    bool,
    option("--samples-in-columns", None, READING, "The --join file, or else DATA, is on its side."),
]
Read = Annotated[
    Texts,
    option(
        "--read",
        "WHICH:SETTING",
        READING,
        "A setting above for data, join, kinship or map, such as join:sheet=Genes. Repeatable.",
    ),
]

ScoreLambda = Annotated[
    str, option("--score-lambda", "VALUE", METHOD, "The scores' λ: auto or a number.")
]
Weights = Annotated[
    str, option("--weights", "NAME", METHOD, "none, or ridge, which can find false effects.")
]
DebiasUnwhitened = Annotated[
    bool,
    option("--debias-unwhitened", None, METHOD, "Debias at a = 0, where X is correlated with Z."),
]
Covariance = Annotated[
    str,
    option(
        "--covariance",
        "FORM",
        METHOD,
        "Of the random effects: auto, identity, diagonal, unstructured, or matrices in JSON.",
    ),
]
CrossFit = Annotated[bool, option("--cross-fit", None, METHOD, "Cross-fit variance components.")]
Folds = Annotated[int, option("--folds", "N", METHOD, "Folds for cross-validating a.")]
Fdr = Annotated[float, option("--fdr", "NUMBER", METHOD, "The false discovery rate.")]
FdrRule = Annotated[str, option("--fdr-rule", "NAME", METHOD, "bh, by, holm or xia-cai-li.")]

Out = Annotated[Path, option("--out", "DIR", OUTPUT, "The folder for the tables and the report.")]
Check = Annotated[
    bool,
    option("--check", None, OUTPUT, "Can I trust this fit? Rerun it on 100 simulated responses."),
]
CheckRuns = Annotated[int | None, option("--check-runs", "N", OUTPUT, "--check, with N runs.")]
Excel = Annotated[
    Path | None, option("--excel", "FILE.xlsx", OUTPUT, "Also write the tables as a workbook.")
]
Save = Annotated[
    Path | None, option("--save", "FILE.qlmm", OUTPUT, "Also save the analysis, to open again.")
]
SaveData = Annotated[bool, option("--save-data", None, OUTPUT, "Put the data in the saved file.")]
