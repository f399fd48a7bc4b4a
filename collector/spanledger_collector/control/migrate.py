"""Brings a control database to this release's format."""

from sqlalchemy import Connection

from spanledger_collector.control.tables import metadata


def migrate(connection: Connection) -> None:
    metadata.create_all(connection)
