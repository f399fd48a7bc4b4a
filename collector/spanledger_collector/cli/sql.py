"""`spanledger sql`."""

from typing import Annotated

import typer

from spanledger_collector.cli.options import Data, Format, FormatOption, Url
from spanledger_collector.cli.output import print_rows


def sql(
    statement: Annotated[str, typer.Argument(help="One SELECT, as in: select * from calls")],
    format: FormatOption = Format.TABLE,
    data: Data = None,
    url: Url = None,
) -> None:
    """Run SQL over the ledger."""
    import pyarrow as pa

    from spanledger_collector.arrow_stream import to_rows
    from spanledger_collector.cli.connection import connect

    body = {"sql": statement, "format": "arrow"}
    with connect(data, url) as server, server.stream("POST", "/v1/sql", body=body) as response:
        table = pa.ipc.open_stream(response.read()).read_all()
    rows = to_rows(table)
    print_rows(rows, format, None if rows else table.column_names)
