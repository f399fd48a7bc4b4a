"""The limits on SQL that a user wrote, whichever store runs it."""

from collections.abc import Iterable

import duckdb
import pyarrow as pa

from spanledger_collector.errors import InvalidError, TooLargeError

MAX_RESULT_MIB = 256


def check_is_one_select(sql: str) -> None:
    with duckdb.connect() as parser:
        # Parsing alone can read a file, as IMPORT DATABASE does.
        parser.execute("SET enable_external_access = false")
        try:
            statements = parser.extract_statements(sql)
        except duckdb.Error as error:
            raise refusal(error) from None
    kinds = [statement.type for statement in statements]
    # DuckDB reads PIVOT as a CREATE of a temporary type and then a SELECT; it is refused too.
    if kinds != [duckdb.StatementType.SELECT]:
        raise InvalidError("The ledger is read-only: give exactly one SELECT statement.")


def refusal(error: Exception) -> InvalidError:
    """An engine's report, less its copy of the statement, on one line."""
    return InvalidError(" ".join(str(error).split("\n\nLINE ")[0].split()))


def collect(batches: Iterable[pa.RecordBatch], shape: pa.Schema) -> pa.Table:
    kept, size = [], 0
    for batch in batches:
        kept.append(batch)
        size += batch.nbytes
        if size > MAX_RESULT_MIB * 2**20:
            raise TooLargeError(
                f"The result is over the limit of {MAX_RESULT_MIB} MiB; "
                "add a LIMIT, or use `spanledger export`."
            )
    return pa.Table.from_batches(kept, shape)
