"""The regions and sets of the mice's real traits, beside GEMMA's scan of each.

Ours has cages and sex. GEMMA has sex and a kinship of every chromosome, as it is usually run.

python -m benchmarks.real_traits [traits]
"""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import commands, studies
from benchmarks.common import arguments, show
from lmm_core.fitting.pipeline import fit
from lmm_core.settings import Settings


def gemma_peaks(folder: Path, trait: str) -> str:
    """The strongest marker of each chromosome that passes Bonferroni's level."""
    commands.mice_for_gemma(folder, trait)
    commands.gemma(folder, "mice", "-c", "covariates.txt")
    scan = pd.read_csv(folder / "output/scan.assoc.txt", sep="\t")
    passing = scan[scan["p_wald"] <= 0.05 / len(scan)].sort_values("p_wald")
    peaks = passing.drop_duplicates("chr").itertuples()
    return "; ".join(f"{peak.chr}: {peak.ps / 1e6:.0f} ({peak.p_wald:.0e})" for peak in peaks)


def traits(folder: Path) -> pd.DataFrame:
    rows = []
    for trait in studies.mouse_traits():
        result = fit(studies.mouse_trait(trait), Settings(findings_only=True))
        assert result.background is not None
        regions = "; ".join(
            f"{r.chromosome}: {r.position / 1e6:.0f} ({r.p_value:.0e})"
            for r in result.regions.itertuples()
        )
        sets = "; ".join(
            f"{s.chromosome}: {s.position / 1e6:.0f} [{len(s.members)}]"
            for s in result.predictor_sets.query("discovery").itertuples()
        )
        share = result.background.total_share
        rows.append((trait, result.n_rows, share, regions, sets, gemma_peaks(folder, trait)))
    return pd.DataFrame(
        rows, columns=["trait", "mice", "markers' share", "regions", "sets", "GEMMA"]
    )


if __name__ == "__main__":
    arguments(__doc__, ["traits"])
    with tempfile.TemporaryDirectory() as scratch:
        show("traits", traits(Path(scratch)), digits=2)
