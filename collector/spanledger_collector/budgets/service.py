"""The budgets of one collector: their definitions, their spend and the holds against them."""

import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from spanledger_collector.budgets.model import Budget
from spanledger_collector.budgets.spend import Book, Spend
from spanledger_collector.budgets.state import BudgetState, states_of
from spanledger_collector.budgets.store import BudgetStore
from spanledger_collector.collector import Collector
from spanledger_collector.ingest.bookkeeper import Change

# In a cluster, a reader waits for a reload as quick as this; a slower one is left to the job.
_QUICK_SECONDS = 0.5


class Budgets:
    def __init__(self, collector: Collector) -> None:
        self.store = BudgetStore(collector.control, self._written)
        self.spend = Spend(collector.ledger)
        self._shared = collector.control.shared
        self._known: tuple[object, Sequence[Budget]] | None = None
        self._reading = threading.Lock()
        self._callbacks: list[Callable[[], object]] = []
        collector.bookkeeper.subscribe(self._committed)

    def budgets(self) -> Sequence[Budget]:
        """The same object for as long as no budget changes."""
        known = self._known
        if known is None or (self._shared and known[0] != self.store.version()):
            return self._read()
        return known[1]

    def book(self, now: datetime) -> Book:
        if self._shared and self.spend.load_seconds < _QUICK_SECONDS:
            self.spend.reload(now)
        return self.spend.book_for(self.budgets(), now)

    def states(
        self, workspace: str | None = None, *, top: int | None = None, min_used: float = 0.0
    ) -> list[BudgetState]:
        """`top` and `min_used` choose among the values of each `per` budget."""
        now = datetime.now(UTC)
        return [
            state
            for tally in self.book(now).tallies.values()
            if workspace in (None, tally.budget.workspace)
            for state in states_of(tally, now, top, min_used)
        ]

    def on_change(self, callback: Callable[[], object]) -> None:
        """`callback` runs on the ingest path, so must be quick."""
        self._callbacks.append(callback)

    def _read(self) -> Sequence[Budget]:
        with self._reading:
            version = self.store.version()
            if self._known is None or self._known[0] != version:
                self._known = version, self.store.all()
            return self._known[1]

    def _written(self) -> None:
        self._read()
        self._announce()

    def _committed(self, change: Change) -> None:
        if not self._shared:
            self.spend.follow(change, lambda: None)
        if self.spend.book.tallies:
            self._announce()

    def _announce(self) -> None:
        for callback in self._callbacks:
            callback()
