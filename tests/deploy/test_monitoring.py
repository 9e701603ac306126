"""The alert rules and the dashboard."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml
from project import CHART, ROOT, run

ALERTS = CHART / "monitoring/alerts.yaml"
SCENARIOS = Path(__file__).with_name("alerts.yaml")
RUNBOOK = ROOT / "docs/runbook.md"
RULES = [rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((CHART / "monitoring/dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
VARIABLES = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
# Prometheus adds these as it scrapes.
TARGET_LABELS = {"namespace", "job"}
CONFIG = """
server: {listen: "0.0.0.0:8080", ack: delivered}
admin: {listen: "0.0.0.0:9090"}
store: {max_size: 1GiB}
sources:
  main: {secrets: whsec_test, api_key: rk_test_1, api_version: 2026-12-16.endive, api_base: "%s"}
sinks: {out: {type: stdout}}
rules: [{name: everything, types: "*", hydrate: related_object, to: out}]
"""


class Stripe(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"id": "cus_1", "object": "customer"}')


@pytest.fixture
def exposed(container):
    """The series of a gateway that has hydrated and delivered an event, by metric."""
    with HTTPServer(("127.0.0.1", 0), Stripe) as stripe:
        threading.Thread(target=stripe.serve_forever, daemon=True).start()
        config = CONFIG % f"http://127.0.0.1:{stripe.server_port}"
        container.write("/etc/thinbridge/thinbridge.yaml", config)
        container.mount_volume("/data")
        container.start()
        container.send()
        stripe.shutdown()
    series = {}
    for name, labels in re.findall(r"^(\w+)(\S*) ", container.get(9090, "/metrics")[1], re.M):
        series.setdefault(name, set()).update(re.findall(r'(\w+)="([^"]*)"', labels))
    return series


def test_promtool_accepts_the_rules():
    run("promtool", "check", "rules", "--lint-fatal", ALERTS)


def test_each_alert_fires_when_it_should_and_not_before():
    run("promtool", "test", "rules", SCENARIOS)
    fired = set(re.findall(r'alertname="(\w+)"', SCENARIOS.read_text()))
    assert fired == {rule["alert"] for rule in RULES}


def test_promtool_accepts_the_dashboards_queries(tmp_path):
    queries = [query.replace("$__rate_interval", "5m") for query in QUERIES]
    rules = [{"record": f"query_{index}", "expr": query} for index, query in enumerate(queries)]
    (tmp_path / "rules.yaml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    run("promtool", "check", "rules", tmp_path / "rules.yaml")


def test_queries_name_only_metrics_and_labels_that_exist(exposed):
    for query in [rule["expr"] for rule in RULES] + QUERIES + VARIABLES[1:]:
        metrics = set(re.findall(r"thinbridge_\w+", query))
        assert metrics and metrics <= exposed.keys(), query
        pairs = set().union(*(exposed[metric] for metric in metrics))
        assert set(re.findall(r'(\w+)="([^"]*)"', query)) <= pairs, query
        grouped = re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", query)))
        assert set(grouped) <= {label for label, _ in pairs} | TARGET_LABELS, query


def test_each_alert_names_a_section_of_the_runbook():
    headings = re.findall(r"^#+ (.*)$", RUNBOOK.read_text(), re.M)
    links = {f"docs/runbook.md#{heading.lower().replace(' ', '-')}" for heading in headings}
    assert {rule["annotations"]["runbook"] for rule in RULES} <= links
