"""Whether the collector is up, and who the caller is."""

from pydantic import BaseModel

from spanledger_collector.api.routing import AnyCaller, CollectorDep, new_router
from spanledger_collector.control.keys import KeyRole
from spanledger_collector.store.ledger import read_mark

router = new_router("", "server")


class Health(BaseModel):
    status: str


class Identity(BaseModel):
    role: KeyRole
    workspace: str | None


@router.get("/healthz")
def health(collector: CollectorDep) -> Health:
    """200 while both databases answer, else 503. It needs no key."""
    read_mark(collector.ledger, "format")
    with collector.control.reading() as connection:
        connection.exec_driver_sql("SELECT 1")
    return Health(status="ok")


@router.get("/v1/whoami")
def whoami(caller: AnyCaller) -> Identity:
    """The role of the caller's key, and the workspace that it is bound to."""
    return Identity(role=caller.role, workspace=caller.workspace)
