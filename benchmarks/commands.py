"""Whole commands: their time and peak memory, and GEMMA's on the same files."""

import gzip
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks.studies import DATA

HLC = Path("/usr/share/doc/gemma/example")  # Debian's gemma-doc
MICE = DATA / "mice"
PLINK = (".bed", ".bim", ".fam")
Words = Sequence[object]


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float


def run(words: Words, folder: Path) -> Cost:
    """In `folder`, where the command's output is kept as log.txt."""
    here = {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
    with (folder / "log.txt").open("w") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, words)), cwd=folder, stdout=log, stderr=log, env=os.environ | here
        )
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit((folder / "log.txt").read_text()[-2000:])
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * unit / 1e9)


def fit_words(*words: object) -> list[object]:
    return [sys.executable, "-m", "lmm_core", "fit", *words, "--out", "results"]


def typical(words: Words, folder: Path, repeats: int = 3) -> Cost:
    costs = [run(words, folder) for _ in range(repeats)]
    return Cost(median(c.seconds for c in costs), max(c.gigabytes for c in costs))


def mouse_words(*more: object) -> list[object]:
    files = MICE / "phenotypes.csv", "--join", MICE / "genotypes.bed", "--id", "SUBJECT.NAME"
    return fit_words(*files, "--covariate", "GENDER", *more)


def unpack_hlc(folder: Path) -> None:
    for suffix in PLINK:
        with gzip.open(HLC / f"HLC{suffix}.gz") as packed:
            (folder / f"HLC{suffix}").write_bytes(packed.read())


def mice_for_gemma(folder: Path, response: str) -> None:
    """mice.{bed,bim,fam} with that trait, and sex as covariates.txt."""
    for suffix in PLINK[:2]:
        shutil.copyfile(MICE / f"genotypes{suffix}", folder / f"mice{suffix}")
    family = pd.read_csv(MICE / "genotypes.fam", sep=r"\s+", header=None, dtype=str)
    traits = pd.read_csv(MICE / "phenotypes.csv", index_col="SUBJECT.NAME").loc[family[1]]
    family[5] = traits[response].to_numpy()
    family.to_csv(folder / "mice.fam", sep=" ", header=False, index=False, na_rep="NA")
    covariates = pd.DataFrame({"one": 1, "sex": pd.factorize(traits["GENDER"])[0]})
    covariates.to_csv(folder / "covariates.txt", sep=" ", header=False, index=False)


def gemma(folder: Path, study: str, *more: str) -> Cost:
    """Its kinship of standardised markers, then its scan, into output/scan.assoc.txt."""
    kinship = run(["gemma", "-bfile", study, "-gk", "2", "-o", "kinship"], folder)
    words = ["-k", "output/kinship.sXX.txt", "-lmm", "1", "-o", "scan", *more]
    scan = run(["gemma", "-bfile", study, *words], folder)
    return Cost(kinship.seconds + scan.seconds, max(kinship.gigabytes, scan.gigabytes))
