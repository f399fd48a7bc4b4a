"""The ways in: one module for each library that carries model calls."""

from spanledger._internal.patching import when_imported
from spanledger._internal.transports import httpx

# The module whose import we wait for -> its patch.
_PATCHES = {
    "httpx": httpx.patch,
    "httpx2": httpx.patch,
}


def install() -> None:
    for module_name, patch in _PATCHES.items():
        when_imported(module_name, patch)
