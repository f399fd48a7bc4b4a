"""`spanledger export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spanledger_collector.cli.options import Data, Url
from spanledger_collector.cli.output import tell


class ExportFormat(StrEnum):
    PARQUET = "parquet"
    FOCUS = "focus"


def export(
    target: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A directory; for FOCUS, also a .csv or .parquet file."),
    ],
    format: Annotated[
        ExportFormat,
        typer.Option(
            case_sensitive=False,
            help="parquet: the whole installation, a file a day. focus: FinOps FOCUS.",
        ),
    ] = ExportFormat.PARQUET,
    data: Data = None,
    url: Url = None,
) -> None:
    """Write the ledger to Parquet, with its budgets, prices and keys."""
    from spanledger_collector.cli.connection import connect
    from spanledger_collector.cli.exporting import export_installation

    with connect(data, url) as server:
        if format is ExportFormat.FOCUS:
            from spanledger_collector.cli.focus_file import export_focus

            return export_focus(server, target)
        if calls := export_installation(server, target):
            return tell(f"Exported {calls:,} calls to {target / 'calls'}.")
        return tell(f"The ledger has no calls, so {target} has none.")
