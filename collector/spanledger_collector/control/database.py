"""The control database: SQLite in the data directory, or Postgres."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, select

from spanledger_collector.control.migrate import migrate
from spanledger_collector.errors import UnavailableError

_BUSY_SECONDS = 5


class Control:
    """Every failure of the database itself is an `UnavailableError`."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.shared = engine.dialect.name != "sqlite"  # other collectors may use it too
        with self.writing("migrate") as connection:
            migrate(connection)

    @classmethod
    def embedded(cls, path: Path) -> "Control":
        engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None},
            max_overflow=-1,
            hide_parameters=True,
        )
        event.listen(engine, "connect", _configure_sqlite)
        return cls(engine)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise UnavailableError(f"The control database is unavailable: {cause}") from error

    @contextmanager
    def writing(self, subject: str) -> Iterator[Connection]:
        """A transaction that no other on the same `subject` overlaps, in any collector."""
        with self.reading() as connection, connection.begin():
            if self.shared:
                connection.execute(select(func.pg_advisory_xact_lock(func.hashtext(subject))))
            else:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def leads(self) -> bool:
        """Whether this collector is the one that does the work that must happen once."""
        return True

    def close(self) -> None:
        self.engine.dispose()


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")
