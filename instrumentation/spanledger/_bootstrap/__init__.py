"""The environment in which a Python program is instrumented without a change to it."""

import importlib.util
import os
from collections.abc import Mapping


def instrumented_environment(environment: Mapping[str, str]) -> dict[str, str]:
    here = os.path.dirname(os.path.abspath(__file__))
    paths = [here, *filter(None, [environment.get("PYTHONPATH")])]
    # Where a Python of another environment can borrow OpenTelemetry from.
    spec = importlib.util.find_spec("opentelemetry")
    folders = (spec and spec.submodule_search_locations) or ()
    return {
        **environment,
        "PYTHONPATH": os.pathsep.join(paths),
        "SPANLEDGER_LEND_PATH": os.pathsep.join(map(os.path.dirname, folders)),
    }
