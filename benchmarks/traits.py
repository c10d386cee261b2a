"""One command for many traits, beside a command for each.

python -m benchmarks.traits [--traits N] [--findings-only] [--mice FOLDER]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import MICE, show
from benchmarks.timing import peak_gigabytes, seconds

TARGET = 0.5
_NOT_TRAITS = ("Date", "Age")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traits", type=int, help="only the first so many")
    parser.add_argument("--findings-only", action="store_true")
    parser.add_argument("--mice", type=Path, default=MICE.parent, help="the lab's own files")
    given = parser.parse_args()
    phenotypes = given.mice / "phenotypes.csv"
    numeric = pd.read_csv(phenotypes).select_dtypes("number").filter(regex=r"^(Obesity|Biochem)\.")
    traits = [name for name in numeric if name.split(".")[1] not in _NOT_TRAITS][: given.traits]
    model = [phenotypes, "--join", given.mice / "genotypes.bed", "--id", "SUBJECT.NAME"]
    model += [
        "--cluster",
        "cage",
        "--covariate",
        "GENDER",
        *["--findings-only"] * given.findings_only,
    ]

    with tempfile.TemporaryDirectory() as folder:

        def fit(out: str, *more: str) -> float:
            words = [
                sys.executable,
                "-m",
                "lmm_core",
                "fit",
                *model,
                *more,
                "--out",
                Path(folder, out),
            ]
            return seconds(lambda: subprocess.run(words, check=True, capture_output=True))

        fit("compile", "--response", traits[0])  # so that neither side pays for the kernels
        apart = sum(fit(name, "--response", name) for name in traits)
        peak_apart = peak_gigabytes(resource.RUSAGE_CHILDREN)
        responses = [word for name in traits for word in ("--responses", name)]
        together, resumed = fit("all", *responses), fit("all", *responses)
        failed = pd.read_csv(Path(folder, "all/overview.csv"))["error"].dropna()
        if len(failed):
            sys.exit(f"A trait was not fitted: {failed.iloc[0]}")

    rows = [
        ("A command for each", apart, 1.0, peak_apart, ""),
        (
            "--responses",
            together,
            together / apart,
            peak_gigabytes(resource.RUSAGE_CHILDREN),
            TARGET,
        ),
        ("The same again, resumed", resumed, resumed / apart, None, ""),
    ]
    columns = ["How", "Seconds", "Ratio", "Peak GB so far", "Target"]
    show(f"{len(traits)} traits of the mice", pd.DataFrame(rows, columns=columns), digits=2)


if __name__ == "__main__":
    main()
