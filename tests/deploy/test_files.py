"""Docker and the OpenTelemetry Collector are not run: their files are checked at rest."""

import json
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.support.monitoring import DEPLOY


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def extended(service):
    """Near enough to how Compose merges, for these files."""
    if "extends" not in service:
        return service
    base = load(service["extends"]["file"])["services"][service["extends"]["service"]]
    mounts = {mount.split(":")[1]: mount for s in (base, service) for mount in s.get("volumes", ())}
    return base | service | {"volumes": list(mounts.values())}


@pytest.fixture(params=["compose.yaml", "compose.cluster.yaml"])
def compose(request):
    return load(request.param)


def test_compose_follows_its_schema(compose):
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(compose, json.loads(schema.read_text()))


def test_services_are_pinned_private_and_watched(compose):
    for name, service in compose["services"].items():
        service = extended(service)
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        assert service.get("depends_on", {}).keys() <= compose["services"].keys(), name
        if "build" not in service:
            assert re.search(r":v?\d+\.\d+", service["image"]), name
            assert service["healthcheck"]["test"], name
        for variable in service.get("environment", ()):
            assert "PASSWORD" not in variable or variable.endswith("_FILE"), name


def test_every_mount_exists_and_every_secret_is_made_and_mounted(compose):
    services = [extended(service) for service in compose["services"].values()]
    made = {word for service in services for word in service.get("command", ())}
    for service in services:
        mounts = dict(mount.split(":")[:2] for mount in service["volumes"])
        text = json.dumps(service)
        for source in mounts:
            assert source in compose["volumes"] or (DEPLOY / source).exists(), source
            if (DEPLOY / source).is_file():
                text += (DEPLOY / source).read_text()
        for secret in re.findall(r"/secrets/\w+/\w+", text):
            assert secret in made
            assert str(Path(secret).parent) in mounts.values()
            assert str(Path(secret).parent) in (DEPLOY / "Dockerfile").read_text()


def test_prometheus_scrapes_every_collector(compose):
    services = compose["services"]
    mounts = extended(services["prometheus"])["volumes"]
    [source] = [mount.split(":")[0] for mount in mounts if "collectors.yml" in mount]
    collectors = [n for n, s in services.items() if n.startswith("collector") and "build" in s]
    assert load(source) == [{"targets": [f"{name}:4318" for name in collectors]}]


def test_the_dockerfile_passes_hadolint_and_is_not_root():
    hadolint = Path(sys.executable).with_name("hadolint")
    done = subprocess.run([hadolint, DEPLOY / "Dockerfile"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert re.findall(r"^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.M) == ["10001"]


def test_the_otel_collector_forwards_before_sampling():
    config = load("otel-collector.yaml")
    theirs, ours = config["service"]["pipelines"].values()
    for kind in ("receivers", "processors", "exporters"):
        assert {*theirs[kind], *ours[kind]} == config[kind].keys()
    assert ours["receivers"] == theirs["receivers"]
    assert ours["processors"] == ["memory_limiter"]
    [exporter] = (config["exporters"][name] for name in ours["exporters"])
    assert exporter["sending_queue"]["storage"] in config["service"]["extensions"]
