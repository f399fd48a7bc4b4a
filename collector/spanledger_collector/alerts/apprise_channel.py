"""E-mail, Slack and every other service that Apprise knows."""

import re
from collections.abc import Sequence

import apprise

from spanledger_collector.alerts.alert import Notice
from spanledger_collector.alerts.channel import NotDeliveredError, unlogged
from spanledger_collector.alerts.outbox import SEVERITIES, Delivery

_TIMEOUT_SECONDS = 45
_LISTED = 20
_TYPES = {
    "info": apprise.NotifyType.INFO,
    "warning": apprise.NotifyType.WARNING,
    "critical": apprise.NotifyType.FAILURE,
}
# Where a chat service would read a name as a mention or a link.
_MARKUP = re.compile(r"(?i)@(?=(?:everyone|here|channel|all|room)\b)|<(?=[!@#]|[a-z]+:)")


class AppriseChannel:
    bundles = True

    def __init__(self, url: str, page_url: str | None) -> None:
        self._page_url = page_url
        asset = apprise.AppriseAsset(app_id="spanledger", app_desc="spanledger", async_mode=False)
        asset.image_url_mask = asset.image_url_logo = ""  # no pictures from another site
        self._apprise = apprise.Apprise(asset=asset)
        with unlogged():
            service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise NotDeliveredError("Apprise does not accept the url.")
        self._apprise.add(service)

    def send(self, deliveries: Sequence[Delivery]) -> None:
        notice = _as_one([Notice.model_validate_json(each.notice) for each in deliveries])
        body = "\n".join(filter(None, (_inert(notice.message), self._page_url)))
        with unlogged():
            result = self._apprise.notify(
                body,
                _inert(notice.title),
                _TYPES[notice.severity],
                apprise.NotifyFormat.TEXT,
                timeout=_TIMEOUT_SECONDS,
            )
        if not result:
            raise NotDeliveredError("The service refused the message, or could not be reached.")


def _as_one(notices: Sequence[Notice]) -> Notice:
    if len(notices) == 1:
        return notices[0]
    worst_first = sorted(notices, key=lambda each: -SEVERITIES.index(each.severity))
    lines = [
        f"{each.severity}: {each.title}" if each.type.startswith("alert.") else _whole(each)
        for index, each in enumerate(worst_first)
        if index < _LISTED or not each.type.startswith("alert.")
    ]
    if left_out := len(notices) - len(lines):
        lines.append(f"... and {left_out} more.")
    worst = worst_first[0]
    return worst.model_copy(
        update={
            "title": f"{worst.title}, and {len(notices) - 1} more",
            "message": "\n".join([*lines, "See them all: spanledger alerts"]),
        }
    )


def _whole(notice: Notice) -> str:
    return f"\n{notice.title}\n{notice.message}\n"


def _inert(text: str) -> str:
    return _MARKUP.sub("\\g<0>\N{ZERO WIDTH SPACE}", text)
