"""The studies in sample_data/. `python -m lmm_core.simulation.sample_studies` writes them."""

import gzip

import numpy as np
import pandas as pd

from lmm_core.design.model import INTERCEPT
from lmm_core.simulation.markers import simulate_markers
from lmm_core.simulation.samples import FOLDER, MICE, OMICS, PAPER
from lmm_core.simulation.simulator import Scenario, simulate


def mice(seed: int = 1) -> dict[str, pd.DataFrame]:
    """Cage mates are siblings of one sex. Cages have variance 1.5 and the noise 2."""
    rng = np.random.default_rng(seed)
    n_cages, p = 160, 1200
    cages = np.repeat(np.arange(n_cages), 1 + rng.binomial(6, 0.47, n_cages))
    n_rows = len(cages)
    markers = simulate_markers(n_rows, p, rng, block_size=12, families=cages)
    male = rng.integers(2, size=n_cages)[cages]
    age = rng.integers(56, 78, n_cages)[cages] + rng.integers(3, size=n_rows)

    effects = np.array([1.9, -1.6, 1.4, -1.2, 1.0, 0.7, -0.4, 0.25])
    beta = np.zeros(p)
    stretch = p // len(effects)  # one effect in each stretch of the genome
    beta[stretch * rng.permutation(len(effects)) + rng.integers(stretch, size=len(effects))] = (
        effects
    )
    fixed = {INTERCEPT: 14.0, "sex[M]": 4.5, "age": 0.1}
    weight = np.column_stack([np.ones(n_rows), male, age]) @ list(fixed.values())
    weight += markers.genotypes @ beta + rng.normal(0, np.sqrt(1.5), n_cages)[cages]
    weight += rng.normal(0, np.sqrt(2), n_rows)

    names = markers.map["marker"].tolist()
    table = {
        "mouse": [f"m{row + 1:03}" for row in range(n_rows)],
        "cage": [f"cage{cage + 1:03}" for cage in cages],
        "weight": weight.round(1),
        "sex": np.where(male, "M", "F"),
        "age": pd.Series(age, dtype="Int64").mask(rng.random(n_rows) < 0.04),
    }
    return {
        MICE.data_file: pd.DataFrame(table).join(pd.DataFrame(markers.genotypes, columns=names)),
        MICE.truth_file: _truth(fixed | dict(zip(names, beta, strict=True))),
        str(MICE.map_file): markers.map,
    }


def omics(seed: int = 1) -> dict[str, pd.DataFrame]:
    """Subjects differ in level (SD 5) and in monthly change (SD 0.5). The noise has SD 2.5."""
    rng = np.random.default_rng(seed)
    n_subjects, p, module = 70, 400, 10
    visits = rng.choice([2, 3, 4, 5], n_subjects, p=[0.05, 0.1, 0.15, 0.7])  # some drop out
    subjects = np.repeat(np.arange(n_subjects), visits)
    n_rows = len(subjects)
    month = 3 * np.concatenate([np.arange(count) for count in visits])
    treated = rng.permutation(n_subjects)[subjects] % 2

    # Log abundances vary with the subject, with a module of ten proteins, and on their own.
    levels = 0.5 * rng.standard_normal((n_subjects, p))[subjects]
    levels += 0.55 * np.repeat(rng.standard_normal((n_rows, p // module)), module, axis=1)
    levels += 0.65 * rng.standard_normal((n_rows, p))
    levels = (levels * rng.uniform(0.7, 1.2, p)).round(2)

    beta = np.zeros(p)
    beta[rng.choice(p, 7, replace=False)] = [3.0, -2.5, 2.2, -1.8, 1.5, 1.0, -0.5]
    fixed = {INTERCEPT: 105.0, "arm[diet]": 0.0, "month": 0.2, "arm[diet]:month": -0.7}
    covariates = np.column_stack([np.ones(n_rows), treated, month, treated * month])
    level, change = rng.normal(0, [5, 0.5], (n_subjects, 2))[subjects].T
    glucose = covariates @ list(fixed.values()) + levels @ beta + level + change * month
    glucose += rng.normal(0, 2.5, n_rows)

    names = [f"protein{j + 1:03}" for j in range(p)]
    table = {
        "subject": [f"s{subject + 1:02}" for subject in subjects],
        "glucose": glucose.round(1),
        "arm": np.where(treated, "diet", "control"),
        "month": month,
    }
    return {
        OMICS.data_file: pd.DataFrame(table).join(pd.DataFrame(levels, columns=names)),
        OMICS.truth_file: _truth(fixed | dict(zip(names, beta, strict=True))),
    }


def paper(seed: int = 1) -> dict[str, pd.DataFrame]:
    simulated = simulate(Scenario(), seed)
    return {
        PAPER.data_file: simulated.frame().round(3),
        PAPER.truth_file: simulated.truth.reset_index(),
    }


def sample_files() -> dict[str, bytes]:
    """Each file's content, before any compression."""
    tables = mice() | omics() | paper()
    return {
        name: table.to_csv(index=False, lineterminator="\n").encode()
        for name, table in tables.items()
    }


def _truth(coefficients: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame(coefficients.items(), columns=["term", "truth"])


if __name__ == "__main__":
    for name, content in sample_files().items():
        compress = name.endswith(".gz")
        (FOLDER / name).write_bytes(gzip.compress(content, mtime=0) if compress else content)
