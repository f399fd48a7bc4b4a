"""Instruments a Python that starts with this folder on PYTHONPATH, as `spanledger run` arranges.

That Python may belong to another environment, so the syntax here is that of 3.6.
"""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

_HERE = os.path.dirname(os.path.abspath(__file__))
_OUR_PACKAGES = os.path.dirname(os.path.dirname(_HERE))


class _Lender:
    """The finder of last resort: it lends the pure-Python packages that we cannot do without."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> "ModuleSpec | None":
        parts = name.split(".")
        if parts[0] not in ("spanledger", "opentelemetry", "typing_extensions"):
            return None
        if parts[0] == "opentelemetry" and parts[1:2] in (["instrumentation"], ["exporter"]):
            return None
        folders = [_OUR_PACKAGES, *os.environ.get("SPANLEDGER_LEND_PATH", "").split(os.pathsep)]
        spec = PathFinder.find_spec(
            name, [os.path.join(folder, *parts[:-1]) for folder in folders if folder]
        )
        # A namespace package would otherwise look for its folders again, on sys.path.
        if spec is not None and spec.submodule_search_locations is not None:
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec


def _instrument() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        raise RuntimeError("spanledger needs Python 3.11 or later")
    if importlib.util.find_spec("spanledger") is None:
        sys.meta_path.append(_Lender)
    import spanledger

    spanledger.instrument()


def _warn(error: Exception) -> None:
    if _Lender in sys.meta_path:
        sys.meta_path.remove(_Lender)
    # The variable keeps the same Python quiet in child processes.
    if os.environ.get("SPANLEDGER_WARNED") != sys.executable:
        os.environ["SPANLEDGER_WARNED"] = sys.executable
        sys.stderr.write(
            f"spanledger cannot record the calls of {sys.executable} ({error}). "
            "Install spanledger-instrumentation in that environment.\n"
        )


def _run_the_hidden_sitecustomize() -> None:
    spec = PathFinder.find_spec("sitecustomize", sys.path)
    if spec is not None and spec.loader is not None:
        module = sys.modules["sitecustomize"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)


sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _HERE]
try:
    _run_the_hidden_sitecustomize()
finally:
    try:
        _instrument()
    except Exception as failure:
        _warn(failure)
