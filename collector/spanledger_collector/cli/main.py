"""The `spanledger` command."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from spanledger._version import __version__
from spanledger_collector.cli.output import tell
from spanledger_collector.errors import SpanledgerError

app = typer.Typer(
    help="The ledger of what you spend on LLM calls.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # rich would double the time that help takes
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)

for _name in [
    "demo",
    "run",
    "serve",
    "report",
    "sql",
    "export",
    "import_",
    "reprice",
    "reconcile",
    "prices",
    "budgets",
    "alerts",
    "keys",
]:
    if find_spec(f"spanledger_collector.cli.{_name}"):
        _module = import_module(f"spanledger_collector.cli.{_name}")
        if hasattr(_module, "commands"):
            app.add_typer(_module.commands, name=_name)
        else:
            app.command(
                _name.rstrip("_"),
                context_settings={"allow_interspersed_args": _name != "run"},
            )(getattr(_module, _name))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"spanledger {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="spanledger")
    except SpanledgerError as error:
        tell(str(error))
        sys.exit(1)
    except OSError as error:
        tell(f"{error.filename or 'spanledger'}: {error.strerror or error}.")
        sys.exit(1)
