"""A real Prometheus, given only the data folder's configuration, scrapes a loaded cluster."""

import json
import math
import re
import subprocess
import threading
from urllib.parse import urlencode

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slackwater.ops.load.driver import run_bots
from slackwater.ops.monitoring import SHIPPED
from slackwater.ops.monitoring.scrape import read_page
from slackwater.ops.supervisor.ports import free_ports
from slackwater.testing import Cluster
from tests.ops.monitoring.test_files import promtool
from tests.support import ROOT, need, wait_for

PROCESSES = {"gateway", "shard-0", "shard-1", "signals", "marketdata", "console", "supervisor"}


@pytest.fixture(scope="module")
def loaded():
    stop = threading.Event()
    with Cluster("wall", shards=2) as cluster:
        bots = threading.Thread(target=run_bots, args=(cluster.folder, stop))
        bots.start()
        yield cluster
        stop.set()
        bots.join()


@pytest.fixture(scope="module")
def address():
    with free_ports(1) as [port]:
        yield f"127.0.0.1:{port}"


@pytest.fixture(scope="module")
def query(loaded, address, tmp_path_factory):
    """Asks Prometheus for the series of an expression that have a number."""
    command = [
        need("prometheus"),
        f"--config.file={loaded.folder}/prometheus/prometheus.yml",
        f"--storage.tsdb.path={tmp_path_factory.mktemp('tsdb')}",
        f"--web.listen-address={address}",
        "--log.level=warn",
    ]

    def ask(expression):
        try:
            answer = read_page(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
        except OSError as error:
            assert getattr(error, "code", 503) == 503, f"{expression}: {error}"
            return []
        series = json.loads(answer)["data"]["result"]
        return [one["metric"] for one in series if not math.isnan(float(one["value"][1]))]

    with subprocess.Popen(command) as prometheus:
        try:
            wait_for(lambda: len(ask("up == 1")) == len(PROCESSES), "every target", 60)
            yield ask
        finally:
            prometheus.kill()


@pytest.fixture(scope="module")
def scrapes(loaded):
    everyone = {**loaded.info["processes"], "supervisor": loaded.info["supervisor"]}
    assert set(everyone) == PROCESSES
    return [read_page(facts["metrics"]) for facts in everyone.values()]


def test_every_process_is_found_by_name_on_its_free_port(query):
    assert {series["instance"] for series in query("up == 1")} == PROCESSES


def test_every_dashboard_query_returns_data_with_the_labels_of_its_legend(query):
    panels = json.loads((SHIPPED / "grafana.json").read_text())["panels"]
    targets = [target for panel in panels for target in panel.get("targets", [])]
    assert len(targets) > 25
    for target in targets:
        expression = target["expr"].replace("$__rate_interval", "1m")
        found = wait_for(lambda expression=expression: query(expression), expression)
        for label in re.findall(r"{{(\w+)}}", target.get("legendFormat", "")):
            assert all(label in series for series in found), expression


@pytest.mark.parametrize("counter", ["messages", "trades", "rejects", "flags", "flag_rules"])
def test_the_load_shows(query, counter):
    wait_for(lambda: query(f"slackwater_{counter}_total > 0"), counter)


def test_every_series_that_an_alert_reads_exists(query):
    selectors = re.findall(r"slackwater_\w+(?:{.*?})?", (SHIPPED / "alerts.yml").read_text())
    assert len(selectors) > 10
    missing = {selector for selector in selectors if not query(selector)}
    # tests/replication finds these on a replicated cluster.
    assert missing == {"slackwater_replication_active", "slackwater_replication_failing"}


def test_promtool_accepts_every_processs_metrics(scrapes):
    for text in scrapes:
        promtool("check", "metrics", input=text)


def test_metrics_are_prefixed_documented_and_bucketed_from_50_us(scrapes):
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    for family in (one for text in scrapes for one in text_string_to_metric_families(text)):
        assert family.name.startswith("slackwater_")
        suffix = "_total" if family.type == "counter" else ""
        assert f"`{family.name.removeprefix('slackwater_')}{suffix}`" in manual
        for sample in family.samples:
            assert not {"symbol", "user", "instance", "job"} & set(sample.labels)
        if family.type == "histogram":
            assert float(family.samples[0].labels["le"]) == 50e-6
