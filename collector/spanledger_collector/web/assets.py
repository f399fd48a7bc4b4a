"""The files that the page is made of, by the name that it asks for."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from spanledger_collector.errors import NotFoundError

_OWN = Path(__file__).with_name("static")
_CHART_LIBRARY = "chart.js"
# Not `mimetypes`, whose answers depend on the machine.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class Asset:
    media_type: str
    content: bytes
    gzipped: bytes
    etag: str


@cache
def asset(name: str) -> Asset:
    if name == _CHART_LIBRARY:
        content = (files("chartkick") / "django/static/chartkick/Chart.bundle.js").read_bytes()
    elif name in _own_names():
        content = (_OWN / name).read_bytes()
    else:
        raise NotFoundError("The page has no such file.")
    etag = f'W/"{hashlib.sha256(content).hexdigest()[:16]}"'
    return Asset(_MEDIA_TYPES[Path(name).suffix], content, gzip.compress(content, 6), etag)


@cache
def _own_names() -> frozenset[str]:
    found = (path for path in _OWN.rglob("*") if path.suffix in _MEDIA_TYPES)
    return frozenset(path.relative_to(_OWN).as_posix() for path in found)
