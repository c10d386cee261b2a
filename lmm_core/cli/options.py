"""Options that several commands share. `Settings` checks their values."""

from typing import Annotated, Any

import typer

METHOD, RUNNING = "Method", "Running"


def option(flags: str, metavar: str | None, panel: str | None, help: str) -> Any:
    """`flags` are the option's names, apart by spaces. A switch has no `metavar`."""
    metavar = metavar or " "  # else the help shows <bool>, as if the switch took a value
    return typer.Option(*flags.split(), metavar=metavar, rich_help_panel=panel, help=help)


Method = Annotated[
    str, option("--method", "NAME", METHOD, "calibrated, or paper for the published recipe.")
]
A = Annotated[
    str,
    option(
        "--a",
        "VALUE",
        METHOD,
        "The proxy's constant: auto, cv, a number, or one for each random factor, such as 0.5,2.",
    ),
]
Lambda = Annotated[str, option("--lambda", "VALUE", METHOD, "The Lasso's λ: auto or a number.")]
Level = Annotated[float, option("--level", "NUMBER", METHOD, "The level of the intervals.")]
Seed = Annotated[int, option("--seed", "N", RUNNING, "The seed of every random choice.")]
Jobs = Annotated[int | None, option("--jobs", "N", RUNNING, "Cores to use. By default, all.")]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", RUNNING, "Do the heavy work on this Dask cluster.")
]
