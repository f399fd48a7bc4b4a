"""Opt-in updates of the catalog."""

import logging
import threading

from genai_prices.data_snapshot import DataSnapshot
from genai_prices.update_prices import DEFAULT_UPDATE_URL, UpdatePrices

from spanledger_collector.errors import UnavailableError

from .settings import PriceSettings

logger = logging.getLogger(__name__)


class CatalogUpdates:
    """Does nothing unless `prices.update` is set. A failed fetch leaves the last prices in use."""

    def __init__(self, settings: PriceSettings) -> None:
        self.latest: DataSnapshot | None = None
        self._settings = settings
        self._feed = UpdatePrices(url=settings.update_url or DEFAULT_UPDATE_URL)
        self._stopped = threading.Event()

    def start(self) -> None:
        if self._settings.update:
            threading.Thread(target=self._poll, name="price-updates", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def fetch(self) -> None:
        if not self._settings.update:
            return
        try:
            snapshot = self._feed.fetch()
        except Exception as error:  # the network, the JSON and the schema each raise their own
            cause = type(error).__name__
            raise UnavailableError(f"The price catalog could not be updated ({cause}).") from error
        if snapshot is None or not snapshot.providers:
            raise UnavailableError("The price catalog could not be updated (the feed is empty).")
        self.latest = snapshot

    def _poll(self) -> None:
        while not self._stopped.is_set():
            try:
                self.fetch()
            except UnavailableError as error:
                logger.warning("%s The last prices stay in use.", error)
            self._stopped.wait(self._settings.update_seconds)
