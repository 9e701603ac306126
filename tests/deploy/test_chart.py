"""The Helm chart: what it renders, what it refuses, and that the gateway runs on the result."""

import json
import re

import helm
import pytest
import yaml
from manifests import (
    exercise_pod,
    gateway,
    of_kind,
    own_secrets,
    parse,
    pod,
    start_pod,
    validate,
    workload,
)
from project import CHART, CRATE, ROOT, run
from values import AUTOSCALING, GUIDE, POSTGRES, SHAPES, VOLUME, values

PEERS = [{"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "platform"}}}]
RESTRICTED = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
OPTIONS = {
    "replicas": 3,
    "image.tag": "1",
    "image.pullSecrets": ["pull"],
    "config.server.drain_timeout": "20s",
    "config.store.max_size": "1GiB",
    "env": [{"name": "THINBRIDGE_LOG_LEVEL", "value": "debug"}],
    "storage": {"size": "2Gi", "className": "fast"},
    "serviceAccount.annotations": {"eks.amazonaws.com/role-arn": "arn:aws:iam::1:role/events"},
    "service.annotations": {"alb.ingress.kubernetes.io/healthcheck-path": "/readyz"},
    "adminService.annotations": {"prometheus.io/scrape": "true"},
    "disruptionBudget.maxUnavailable": "50%",
    "ingress": {
        "enabled": True,
        "host": "stripe.example.com",
        "className": "public",
        "tlsSecret": "tls",
        "annotations": {"a": "b"},
    },
    "networkPolicy": {"enabled": True, "webhookFrom": PEERS, "adminFrom": PEERS},
    "monitoring": {"serviceMonitor": True, "alerts": True, "dashboard": True, "labels": {"a": "b"}},
    "podAnnotations": {"a": "b"},
    "podLabels": {"a": "b"},
    "nodeSelector": {"a": "b"},
    "tolerations": [{"key": "a", "operator": "Exists"}],
    "affinity": {"podAntiAffinity": {}},
    "commonLabels": {"a": "common", "team": "billing", "app.kubernetes.io/name": "other"},
    "workloadAnnotations": {"reloader.stakater.com/auto": "true"},
    "priorityClassName": "high",
    "service.type": "LoadBalancer",
    "envFrom": [{"secretRef": {"name": "thinbridge"}}],
    "extraVolumes": [{"name": "more", "secret": {"secretName": "database"}}],
    "extraVolumeMounts": [{"name": "more", "mountPath": "/more", "readOnly": True}],
    "initContainers": [{"name": "first", "image": "first", "securityContext": RESTRICTED}],
    "httpRoute": {"enabled": True, "parentRefs": [{"name": "public"}], "hostnames": ["a.example"]},
}
FILES = {"cert_file": "/secrets/tls/server.pem", "key_file": "/secrets/tls/server.key"}
TLS = {
    "secrets": ["thinbridge", "tls"],
    "config.server.tls": FILES,
    "config.admin.tls": FILES,
    "monitoring": {"serviceMonitor": True, "tlsConfig": {"serverName": "localhost"}},
}
VARIANTS = SHAPES | {
    "volume with TLS": VOLUME | TLS,
    "stateless with every option": OPTIONS | AUTOSCALING,
    "volume with every option": VOLUME | OPTIONS,
    "postgres with every option": POSTGRES | OPTIONS | AUTOSCALING,
}
RECONCILE = {"config.sources.main.reconcile": {"every": "15m"}}


def render(changes, name="payments"):
    return parse(helm.template(name, values(changes)))


def selector(manifest):
    return manifest.get("spec", {}).get("selector")


def file_sink(path):
    return {"config.sinks.audit": {"type": "file", "path": path}}


@pytest.mark.parametrize("variant", VARIANTS)
def test_lint_finds_nothing(variant):
    assert "1 chart(s) linted, 0 chart(s) failed" in helm.lint(values(VARIANTS[variant]))


def test_each_service_has_its_own_annotations():
    services = [each for each in render(OPTIONS) if each["kind"] == "Service"]
    assert [service["metadata"]["annotations"] for service in services] == [
        OPTIONS["service.annotations"],
        OPTIONS["adminService.annotations"],
    ]


@pytest.mark.parametrize("variant", VARIANTS)
def test_manifests_are_valid(variant):
    validate(render(VARIANTS[variant]))


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_event_passes_through_the_pod(variant, database, container, tmp_path):
    manifests = render(VARIANTS[variant])
    run(ROOT / "tests/services/certificates", tmp_path / "tls")
    secrets = {
        "thinbridge": {"webhook-secret": "whsec_test", "admin-token": "test"},
        "database": {"url": database},
        "tls": {file.name: file.read_text() for file in tmp_path.glob("tls/server.*")},
    }
    start_pod(container, manifests, secrets)
    exercise_pod(container, manifests)
    assert container.path("/data/thinbridge.db").exists() != variant.startswith("postgres")
    assert all(json.loads(line) for line in container.log.read_text().splitlines())


@pytest.mark.parametrize(
    ("shape", "kind", "replicas", "ack"),
    [
        ("stateless", "Deployment", 2, "delivered"),
        ("volume", "StatefulSet", 1, "stored"),
        ("postgres", "Deployment", 2, "stored"),
    ],
)
def test_the_shape_picks_the_workload_and_the_ack(shape, kind, replicas, ack):
    manifests = render(SHAPES[shape])
    assert workload(manifests)["kind"] == kind
    assert workload(manifests)["spec"]["replicas"] == replicas
    assert {"name": "THINBRIDGE_SERVER__ACK", "value": ack} in gateway(manifests)["env"]


REFUSED = {
    "stored on scratch space": ({"config.server.ack": "stored"}, "loses events"),
    "ack from a variable": ({"config.server.ack": "${ACK}"}, "/config/server/ack"),
    "a setting in env": ({"env": [{"name": "THINBRIDGE_SERVER__ACK"}]}, "get around"),
    "a setting in lower case": ({"env": [{"name": "thinbridge_store__path"}]}, "get around"),
    "another config file": ({"env": [{"name": "THINBRIDGE_CONFIG"}]}, "get around"),
    "a store off the volume": (VOLUME | {"config.store.path": "/tmp/db"}, "config.store.path"),
    "sqlite in the postgres shape": (POSTGRES | {"config.store.type": "sqlite"}, "store.type"),
    "a listener out of reach": ({"config.server.listen": "127.0.0.1:1"}, "config.server.listen"),
    "postgres without a URL": ({"shape": "postgres"}, "needs config.store.url"),
    "a URL without postgres": (POSTGRES | VOLUME, "only with `shape: postgres`"),
    "autoscaled volumes": (VOLUME | AUTOSCALING, "strand a backlog"),
    "reconcile on scratch space": (RECONCILE, "needs `ack: stored`"),
    "reconcile on two volumes": (VOLUME | RECONCILE | {"replicas": 2}, "needs one store"),
    "a file on scratch space": (file_sink("/data/events.jsonl"), "outlive the pod"),
    "a file with postgres": (POSTGRES | file_sink("/data/events.jsonl"), "outlive the pod"),
    "a file off the volume": (VOLUME | file_sink("/data/../events.jsonl"), "outlive the pod"),
    "a short grace period": ({"shutdown.gracePeriodSeconds": 17}, "must exceed 17"),
    "a long delay": ({"shutdown.delaySeconds": 20}, "must exceed 32"),
    "a long drain": ({"config.server.drain_timeout": "60s"}, "must exceed 67"),
    "a drain in minutes": ({"config.server.drain_timeout": "1m"}, "drain_timeout"),
    "a route with no Gateway": ({"httpRoute.enabled": True}, "httpRoute.parentRefs"),
    "a change to another shape": ({"changeShape": "volume-to-postgres"}, "Make them agree"),
    "an Ingress for any host": ({"ingress.enabled": True}, "ingress.host"),
    "no image": ({"image.repository": ""}, "/image/repository"),
    "no config": ({"config": {}}, "sources"),
    "an unknown shape": ({"shape": "sidecar"}, "/shape"),
    "a misspelt value": ({"replicaCount": 3}, "replicaCount"),
}
ALLOWED = {
    "reconcile on one volume": VOLUME | RECONCILE,
    "reconcile with postgres": POSTGRES | RECONCILE | {"replicas": 3},
    "a file on the volume": VOLUME | file_sink("/data/events.jsonl"),
    "delivered with a lasting store": POSTGRES | {"config.server.ack": "delivered"},
    "the shortest grace period": {"shutdown.gracePeriodSeconds": 18},
    "ids left to the cluster": {"podSecurityContext": None},
}


@pytest.mark.parametrize("case", REFUSED)
def test_unsafe_values_are_refused(case):
    changes, reason = REFUSED[case]
    with pytest.raises(helm.Refusal, match=re.escape(reason)):
        render(changes)


@pytest.mark.parametrize("case", ALLOWED)
def test_their_safe_neighbours_are_allowed(case):
    validate(render(ALLOWED[case]))


def test_replicas_can_be_zero_or_left_to_the_autoscaler():
    assert workload(render({"replicas": 0}))["spec"]["replicas"] == 0
    assert "replicas" not in workload(render(AUTOSCALING))["spec"]


def test_pods_restart_only_for_settings_that_need_it():
    before = pod(render(VOLUME))
    assert pod(render(VOLUME | {"config.rules": [], "config.store.retention": "1d"})) == before
    assert pod(render(VOLUME | {"config.store.max_size": "1GiB"})) != before
    for listener in ["server", "admin"]:
        assert pod(render(VOLUME | {f"config.{listener}.tls": FILES})) != before
    assert pod(render(POSTGRES | {"config.store.url": "${URL}"})) != pod(render(POSTGRES))


def test_prometheus_is_told_how_to_scrape_over_tls():
    [monitor] = of_kind(render(TLS), "ServiceMonitor")
    [endpoint] = monitor["spec"]["endpoints"]
    assert (endpoint["scheme"], endpoint["tlsConfig"]) == ("https", {"serverName": "localhost"})
    with pytest.raises(helm.Refusal, match=r"Set monitoring\.tlsConfig"):
        render(TLS | {"monitoring": {"serviceMonitor": True}})


def test_the_ingress_reaches_only_the_webhooks():
    manifests = render(OPTIONS)
    [ingress] = of_kind(manifests, "Ingress")
    [rule] = ingress["spec"]["rules"]
    [path] = rule["http"]["paths"]
    services = {each["metadata"]["name"]: each for each in of_kind(manifests, "Service")}
    [port] = services[path["backend"]["service"]["name"]]["spec"]["ports"]
    assert (path["path"], port["targetPort"]) == ("/webhooks", "webhooks")


def test_the_route_reaches_only_the_webhooks():
    [route] = of_kind(render(OPTIONS), "HTTPRoute")
    [rule] = route["spec"]["rules"]
    assert rule["matches"] == [{"path": {"type": "PathPrefix", "value": "/webhooks"}}]
    assert rule["backendRefs"] == [{"name": "payments-thinbridge", "port": 8080}]


def test_a_credential_in_the_config_is_only_in_secrets():
    url = "postgres://app:hunter2@db/shop"
    manifests = render(POSTGRES | OPTIONS | {"config.store.url": url})
    assert "hunter2" not in json.dumps(manifests)
    assert all(url in files["thinbridge.yaml"] for files in own_secrets(manifests).values())


def test_the_usual_values_reach_their_objects():
    manifests = render(OPTIONS | {"fullnameOverride": "events"})
    assert all(each["metadata"]["name"].startswith("events") for each in manifests)
    for each in [*manifests, pod(manifests)]:
        assert each["metadata"]["labels"]["team"] == "billing"
    assert workload(manifests)["metadata"]["annotations"] == OPTIONS["workloadAnnotations"]
    assert [each["spec"].get("type") for each in of_kind(manifests, "Service")] == [
        "LoadBalancer",
        None,
    ]
    spec = pod(manifests)["spec"]
    assert (spec["priorityClassName"], spec["initContainers"]) == (
        "high",
        OPTIONS["initContainers"],
    )
    assert gateway(manifests)["envFrom"] == OPTIONS["envFrom"]


@pytest.mark.parametrize(
    ("account", "made", "used"),
    [
        ({"name": "own"}, ["own"], "own"),
        ({"create": False, "name": "own"}, [], "own"),
        ({"create": False}, [], "default"),
    ],
)
def test_the_service_account_can_be_named_or_left_to_others(account, made, used):
    manifests = render({"serviceAccount": account})
    assert [each["metadata"]["name"] for each in of_kind(manifests, "ServiceAccount")] == made
    assert pod(manifests)["spec"]["serviceAccountName"] == used


def test_no_service_selects_the_check_or_the_test_and_the_check_can_be_left_out():
    manifests = render(OPTIONS)
    [[job], [test]] = (of_kind(manifests, kind) for kind in ["Job", "Pod"])
    for service in of_kind(manifests, "Service"):
        for each in [job["spec"]["template"], test]:
            assert not selector(service).items() <= each["metadata"]["labels"].items()
    assert not of_kind(render({"checkConfig": False}), "Job")


def test_the_check_and_the_test_run_on_the_gateways_kind_of_node():
    nodes = {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": []}}
    manifests = render({"affinity": nodes | {"podAntiAffinity": {}}, "podLabels": {"team": "pay"}})
    [[job], [test]] = (of_kind(manifests, kind) for kind in ["Job", "Pod"])
    for each in [job["spec"]["template"], test]:
        assert (each["spec"]["affinity"], each["metadata"]["labels"]["team"]) == (nodes, "pay")


@pytest.mark.parametrize("url", ["postgres://u:{}@{}/d", "postgres://u@/d?password={}&host={}"])
def test_a_pod_shows_no_hash_of_the_databases_password(url):
    def pod_with(*parts):
        return pod(render(POSTGRES | {"config.store.url": url.format(*parts)}))

    assert pod_with("one", "db") == pod_with("other", "db") != pod_with("one", "elsewhere")


def test_a_network_policy_closes_the_admin_port_by_default():
    [policy] = of_kind(render({"networkPolicy.enabled": True}), "NetworkPolicy")
    assert policy["spec"]["ingress"] == [{"ports": [{"port": 8080}]}]


def test_a_pod_without_the_intake_label_loses_only_its_webhooks():
    manifests = render(VOLUME)
    selecting = [each for each in manifests if "thinbridge/intake" in str(selector(each))]
    assert [each["spec"]["ports"][0]["name"] for each in selecting] == ["webhooks"]


def test_monitoring_finds_the_admin_port_and_carries_the_files_unchanged():
    manifests = render(OPTIONS)
    [monitor] = of_kind(manifests, "ServiceMonitor")
    wanted = selector(monitor)["matchLabels"].items()
    [service] = [
        each
        for each in of_kind(manifests, "Service")
        if wanted <= each["metadata"]["labels"].items()
    ]
    assert monitor["spec"]["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]

    [rules] = of_kind(manifests, "PrometheusRule")
    assert [rules["spec"]] == parse((CHART / "monitoring/alerts.yaml").read_text())
    data = {
        key: text for each in of_kind(manifests, "ConfigMap") for key, text in each["data"].items()
    }
    assert data["thinbridge.json"] == (CHART / "monitoring/dashboard.json").read_text()


def test_the_longest_release_name_gives_names_that_fit():
    manifests = render(VOLUME | OPTIONS, name="r" * 53)
    assert len(workload(manifests)["metadata"]["name"]) <= 52
    for each in manifests:
        assert len(each["metadata"]["name"]) <= (253 if each["kind"] == "Secret" else 63)


def test_the_notes_give_the_url_for_stripe(tmp_path):
    notes = helm.notes(values(OPTIONS), tmp_path)
    assert "https://stripe.example.com/webhooks/main" in notes


def test_the_guide_names_every_value():
    defaults = yaml.safe_load((CHART / "values.yaml").read_text())
    assert [name for name in defaults if f"`{name}" not in GUIDE] == []


def test_versions_follow_the_crate():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == CRATE["version"]
