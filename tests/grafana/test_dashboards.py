import json
from itertools import combinations

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana import generator
from tests.support.collectors import ROOT
from tests.support.monitoring import DEPLOY, dashboards

every_dashboard = pytest.mark.parametrize("board", dashboards(), ids=lambda board: board["uid"])


def test_the_json_is_not_stale():
    committed = {path: path.read_text() for path in generator.FOLDER.iterdir()}
    assert len(committed) == 4
    assert committed == generator.files(), "run `python -m grafana.generator`"


@every_dashboard
def test_grafanas_model_reads_every_field(board):
    register_default_plugins()
    assert json.loads(json.dumps(Dashboard.from_json(board), cls=JSONEncoder)) == board
    assert board["schemaVersion"] == 42


@every_dashboard
def test_panels_are_stock_described_and_apart(board):
    names = [variable["name"] for variable in board["templating"]["list"]]
    assert names == ["datasource", "workspace", "project", "provider", "model"]
    for panel in board["panels"]:
        assert panel["type"] in ("stat", "bargauge", "timeseries")
        assert panel["description"] and panel["fieldConfig"]["defaults"]["unit"]
        assert panel["datasource"] == {"type": "prometheus", "uid": "${datasource}"}
        assert not any(":spanledger" in target["expr"] for target in panel["targets"])
    places = [panel["gridPos"] for panel in board["panels"]]
    cells = [
        {(p["x"] + x, p["y"] + y) for x in range(p["w"]) for y in range(p["h"])} for p in places
    ]
    assert not any(first & second for first, second in combinations(cells, 2))
    assert max(place["x"] + place["w"] for place in places) == 24


def test_titles_are_unique():
    titles = [panel["title"] for board in dashboards() for panel in board["panels"]]
    assert len(set(titles)) == len(titles)


def test_provisioning_agrees_with_the_deployment():
    def load(path):
        return yaml.safe_load(path.read_text())

    [source] = load(ROOT / "grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    [provider] = load(ROOT / "grafana/provisioning/dashboards/spanledger.yaml")["providers"]
    services = load(DEPLOY / "compose.yaml")["services"]
    assert (
        f"../grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    )
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0].split(':')[2]}"
    interval = load(DEPLOY / "prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == interval
