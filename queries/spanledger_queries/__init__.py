"""The named queries. Each runs as it is in DuckDB, on views over exported Parquet."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

__all__ = ["Query", "queries"]


@dataclass(frozen=True)
class Query:
    name: str
    description: str  # the first line of the comment that opens the file
    sql: str


@cache
def queries() -> dict[str, Query]:
    """By name, in alphabetical order."""
    found = {}
    for file in sorted(files(__name__).iterdir(), key=lambda each: each.name):
        if file.name.endswith(".sql"):
            name, sql = file.name.removesuffix(".sql"), file.read_text(encoding="utf-8")
            found[name] = Query(name, sql.partition("\n")[0].removeprefix("-- "), sql)
    return found
