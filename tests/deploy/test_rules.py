import subprocess

import pytest
import yaml

from tests.support.monitoring import DEPLOY
from tests.support.programs import program

RULE_FILES = sorted(path.name for path in (DEPLOY / "prometheus/rules").iterdir())


def run(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("name", RULE_FILES)
def test_promtool_passes_the_unit_tests(name):
    assert "SUCCESS" in run("promtool", "test", "rules", DEPLOY / "prometheus/tests" / name)


@pytest.mark.parametrize("name", RULE_FILES)
def test_each_alert_is_tested_firing_and_quiet(name):
    rules, tests = (
        yaml.safe_load((DEPLOY / "prometheus" / folder / name).read_text())
        for folder in ("rules", "tests")
    )
    alerts = [rule for group in rules["groups"] for rule in group["rules"] if "alert" in rule]
    cases = [case for test in tests["tests"] for case in test["alert_rule_test"]]
    tested = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert tested == {(rule["alert"], fires) for rule in alerts for fires in (True, False)}


@pytest.mark.parametrize(
    ("severity", "receiver"), [("critical", "pager"), ("warning", "chat"), ("info", "log")]
)
def test_alertmanager_routes_by_severity(severity, receiver):
    config = f"--config.file={DEPLOY}/alertmanager/alertmanager.yml"
    routed = run("amtool", "config", "routes", "test", config, f"severity={severity}")
    assert routed.strip() == receiver
