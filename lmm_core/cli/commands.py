"""The list of commands."""

import typer

from lmm_core.cli.dashboard import dashboard
from lmm_core.cli.fit import fit

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
app.callback(invoke_without_command=True)(dashboard)
app.command()(fit)
