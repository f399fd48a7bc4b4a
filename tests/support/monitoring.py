"""The programs of deploy/, run from its own files with addresses and waits made local."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager

import httpx2

from tests.support.collectors import ROOT, eventually
from tests.support.programs import program
from tests.support.servers import free_port

DEPLOY = ROOT / "deploy"


def dashboards():
    return [json.loads(path.read_text()) for path in sorted(ROOT.glob("grafana/dashboards/*"))]


def free_address():
    return f"127.0.0.1:{free_port()}"


def localised(source, target, replacements):
    """A copy of deploy/`source`, in which every pattern of `replacements` must have matched."""
    text = (DEPLOY / source).read_text()
    for pattern, replacement in replacements.items():
        text, count = re.subn(pattern, replacement, text)
        assert count, f"{source} has no {pattern}"
    target.write_text(text)
    return target


@contextmanager
def serving(name, folder, address, ready_path, *arguments):
    """A client of the program, which is to listen at `address`."""
    log = folder / f"{name}.log"
    with log.open("w") as output:
        process = subprocess.Popen([program(name), *arguments], stdout=output, stderr=output)

    def is_ready():
        assert process.poll() is None, log.read_text()
        try:
            return client.get(ready_path).is_success
        except httpx2.TransportError:
            return False

    try:
        with httpx2.Client(base_url=f"http://{address}", timeout=60, trust_env=False) as client:
            eventually(is_ready)
            yield client
    finally:
        process.kill()
        process.wait()


def alertmanager(folder, address, webhook_url):
    """Each receiver posts to its own name under `webhook_url`."""
    config = localised(
        "alertmanager/alertmanager.yml",
        folder / "alertmanager.yml",
        {
            r"# (webhook_configs.*)https://hooks.example.com": rf"\g<1>{webhook_url}",
            r"(group_wait|group_interval): \w+": r"\1: 1s",
        },
    )
    return serving(
        *("alertmanager", folder, address, "/-/ready", f"--config.file={config}"),
        *(f"--storage.path={folder}/silences", f"--web.listen-address={address}"),
        "--cluster.listen-address=",
    )


def prometheus(folder, collectors, alertmanager_address, secrets):
    address = free_address()
    shutil.copytree(DEPLOY / "prometheus/rules", folder / "rules")
    targets = {f"collector-{n}:4318": target for n, target in enumerate(collectors, 1)}
    localised("prometheus/collectors.cluster.yml", folder / "collectors.yml", targets)
    config = localised(
        "prometheus/prometheus.yml",
        folder / "prometheus.yml",
        {
            "alertmanager:9093": alertmanager_address,
            "/secrets": str(secrets),
            r"(scrape_interval|scrape_timeout): \w+": r"\1: 3s",
            r"evaluation_interval: \w+": "evaluation_interval: 1s",
        },
    )
    return serving(
        *("prometheus", folder, address, "/-/ready", f"--config.file={config}"),
        *(f"--storage.tsdb.path={folder}/tsdb", f"--web.listen-address={address}"),
        "--rules.alert.resend-delay=1s",
    )
