"""The command: argument parsing and printing only.

Commands import what they need when they run, so that ``--help`` answers at once.
"""

import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Annotated, TextIO, cast

import typer

from bayestsm.cli import (
    backtest,
    compare,
    describe,
    download,
    fit,
    forecast,
    intervals,
    models,
    premia,
    report,
    responses,
    run,
)
from bayestsm.cli.output import Lasting, printable
from bayestsm.errors import DataWarning, DownloadError, FitError, FitWarning, InputError
from bayestsm.garbage import seldom_collected, skip_last_collection
from bayestsm.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS = models, describe, fit, intervals, run, compare, premia, responses, forecast, backtest
for module in *_COMMANDS, report, download:
    app.command()(getattr(module, module.__name__.rpartition(".")[2]))


def _version(asked: bool) -> None:
    if asked:
        print(f"bayestsm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian interest-rate and volatility models."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command.

    It exits with 2 for bad input, 1 for other failures, 3 under --strict and 130 on Ctrl-C.
    """
    skip_last_collection()
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    out, errors = (cast(TextIO, Lasting(stream)) for stream in (sys.stdout, sys.stderr))
    with (
        warnings.catch_warnings(),
        redirect_stdout(out),
        redirect_stderr(errors),
        seldom_collected(),
    ):
        # The commands print these themselves, without the Python location.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", FitWarning)
        try:
            app(arguments, prog_name="bayestsm")
        except (InputError, FitError, DownloadError) as error:
            print(f"Error: {printable(str(error))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
