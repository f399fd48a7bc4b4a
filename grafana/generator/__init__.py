"""The source of the dashboards' JSON."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from grafana.generator import budgets, cost, latency, pipeline

FOLDER = Path(__file__).parents[1] / "dashboards"


def files() -> dict[Path, str]:
    boards = (module.dashboard().build() for module in (cost, latency, budgets, pipeline))
    return {
        FOLDER / f"{board.uid}.json".removeprefix("spanledger-"): (
            json.dumps(board, cls=JSONEncoder, indent=2, sort_keys=True) + "\n"
        )
        for board in boards
    }
