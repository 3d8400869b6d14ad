"""The shipped Prometheus and Grafana files, by themselves."""

import json
import re
import subprocess

from slackwater.ops.monitoring import SHIPPED, render_targets, write_files
from slackwater.runtime.config import Ports
from slackwater.runtime.folder import Folder
from tests.support import ROOT, need


def promtool(*arguments, input=None):
    command = [need("promtool"), *map(str, arguments)]
    result = subprocess.run(command, input=input, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "WARNING" not in result.stdout + result.stderr


def alert_names():
    return re.findall(r"- alert: (\w+)", (SHIPPED / "alerts.yml").read_text())


def test_promtool_accepts_the_configuration_and_passes_the_alerts_tests():
    promtool("check", "config", SHIPPED / "prometheus.yml")
    promtool("test", "rules", SHIPPED / "alerts_test.yml")


def test_every_alert_is_tested_quiet_and_firing_and_is_in_the_manual():
    tests = (SHIPPED / "alerts_test.yml").read_text()
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert len(alert_names()) > 10
    for name in alert_names():
        assert f"{{alertname: {name}," in tests
        assert f"- alertname: {name}\n" in tests
        assert f"`{name}`" in manual


def test_the_shipped_targets_are_the_procfiles_on_the_default_ports():
    names = re.findall(r"slackwater run (\S+)", (ROOT / "Procfile").read_text())
    targets = {name: f"127.0.0.1:{Ports().metrics_of(name)}" for name in names}
    assert (SHIPPED / "targets.json").read_text() == render_targets(targets)


def test_a_new_port_rewrites_only_the_targets(tmp_path):
    write_files(Folder(tmp_path), {"gateway": "127.0.0.1:1"})
    inodes = {path.name: path.stat().st_ino for path in (tmp_path / "prometheus").iterdir()}
    write_files(Folder(tmp_path), {"gateway": "[::1]:2"})
    files = list((tmp_path / "prometheus").iterdir())
    assert [path.name for path in files if path.stat().st_ino != inodes[path.name]] == [
        "targets.json"
    ]
    assert json.loads((tmp_path / "prometheus" / "targets.json").read_text()) == [
        {"targets": ["[::1]:2"], "labels": {"instance": "gateway"}}
    ]


def test_the_dashboards_panels_do_not_overlap():
    panels = json.loads((SHIPPED / "grafana.json").read_text())["panels"]
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in panels)
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) < 24
    assert len({panel["id"] for panel in panels}) == len(panels)
