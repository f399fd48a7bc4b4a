import sqlite3
from contextlib import closing
from importlib import import_module

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from spanledger_collector.control.database import Control
from spanledger_collector.control.tables import metadata
from spanledger_collector.errors import SpanledgerError

DECLARING_TABLES = ("server.assembly", "store.clickhouse.head", "budgets.shared_holds")


def test_the_migrations_make_the_tables_that_the_code_declares(tmp_path):
    for module in DECLARING_TABLES:
        import_module(f"spanledger_collector.{module}")
    with closing(Control.embedded(tmp_path / "control")) as control, control.reading() as stored:
        assert compare_metadata(MigrationContext.configure(stored), metadata) == []


def test_a_newer_format_is_refused(tmp_path):
    Control.embedded(tmp_path / "control").close()
    with closing(sqlite3.connect(tmp_path / "control", isolation_level=None)) as connection:
        connection.execute("update alembic_version set version_num = '99'")
    with pytest.raises(SpanledgerError, match=r"format 99.*upgrade spanledger"):
        Control.embedded(tmp_path / "control")


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "control").write_bytes(b"not a database" * 1000)
    with pytest.raises(SpanledgerError, match="control"):
        Control.embedded(tmp_path / "control")
