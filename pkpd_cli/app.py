"""The command's entry point. Subcommands import the science when they run, so help is instant."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

app = typer.Typer(
    help="Pharmacokinetic-pharmacodynamic modelling, from raw EEG to the population.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _name in ("features", "fit", "pk", "compare", "simulate", "study", "reproduce", "teach", "fetch"):
    if find_spec(f"pkpd_cli.{_name}"):
        app.command(_name)(getattr(import_module(f"pkpd_cli.{_name}"), _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        from pkpd import __version__

        print(f"pkpd-eeg {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run the command; a user's mistake ends in one message and status 2."""
    try:
        app(arguments, prog_name="pkpd")
    except (ValueError, OSError) as error:
        from eeg_features.errors import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
