"""One command for the mice's numeric traits, beside a command for each.

python -m benchmarks.traits [whole] [findings]
"""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import Cost, mouse_words, run
from benchmarks.common import arguments, show
from benchmarks.studies import mouse_traits

PARTS = {"whole": (), "findings": ("--findings-only",)}


def compared(folder: Path, options: tuple[str, ...]) -> pd.DataFrame:
    traits, words = mouse_traits(), mouse_words("--cluster", "cage", *options)
    for part in ("apart", "together"):
        (folder / part).mkdir()
    each = [run([*words, "--response", name], folder / "apart") for name in traits]
    apart = Cost(sum(cost.seconds for cost in each), max(cost.gigabytes for cost in each))
    words += [word for name in traits for word in ("--responses", name)]
    together, resumed = (run(words, folder / "together") for _ in range(2))
    if len(failed := pd.read_csv(folder / "together/results/overview.csv")["error"].dropna()):
        raise SystemExit(f"A trait was not fitted: {failed.iloc[0]}")
    costs = {f"{len(traits)} commands": apart, "--responses": together, "Resumed": resumed}
    rows = [(how, c.seconds, c.seconds / apart.seconds, c.gigabytes) for how, c in costs.items()]
    return pd.DataFrame(rows, columns=["how", "seconds", "ratio", "peak GB"])


if __name__ == "__main__":
    for name in arguments(__doc__, PARTS).parts:
        with tempfile.TemporaryDirectory() as scratch:
            show(name, compared(Path(scratch), PARTS[name]), digits=2)
