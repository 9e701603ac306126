"""The chart and the sidecar on a real API server: install, upgrade, roll back and uninstall."""

import json
import re
from pathlib import Path

import pytest
from cluster import ControlPlane, Namespace
from container import wait_for
from project import CHART, DEPLOY
from values import AUTOSCALING, GUIDE, POSTGRES, SHAPES, VOLUME, values

RELEASED = Path(__file__).with_name("thinbridge-0.2.0.tgz")
WAIT = ["--wait", "--timeout=100s"]


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    plane = ControlPlane(tmp_path_factory.mktemp("cluster"))
    try:
        plane.start()
        yield plane
    finally:
        plane.stop()


@pytest.fixture
def cluster(plane, binary, database):
    namespace = Namespace(plane, binary)
    own = {"webhook-secret": "whsec_test", "admin-token": "test"}
    for name, data in {"thinbridge": own, "database": {"url": database}}.items():
        namespace.request("POST", "secrets", {"metadata": {"name": name}, "stringData": data})
    yield namespace
    namespace.close()


def deploy(cluster, changes, *flags, chart=CHART):
    cluster.helm("upgrade", "--install", "thinbridge", chart, *flags, values=values(changes))


def refusal(cluster, changes):
    done = cluster.attempt_helm("upgrade", "thinbridge", CHART, *WAIT, values=values(changes))
    assert done.returncode != 0
    return done.stderr


def gateways(cluster):
    """The running pods of the gateway, by their ids."""
    running = [
        each for each in cluster.all("pods").values() if each["status"]["phase"] == "Running"
    ]
    return {each["metadata"]["uid"]: each for each in running}


def images(cluster):
    specs = [each["spec"] for each in gateways(cluster).values()]
    own = [each for spec in specs for each in spec.get("initContainers", spec["containers"])]
    return [each["image"].split(":")[1] for each in own]


def wait_for_images(cluster, expected):
    wait_for(lambda: images(cluster) == expected, f"pods with the images {expected}")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_released_shape_is_upgraded_tested_rolled_back_and_uninstalled(cluster, shape):
    count = 1 if shape == "volume" else 2
    deploy(cluster, SHAPES[shape] | {"image.tag": "old"}, *WAIT, chart=RELEASED)
    claims = cluster.all("persistentvolumeclaims").keys()
    cluster.helm("upgrade", "thinbridge", CHART, "--reuse-values", "--set=image.tag=new", *WAIT)
    wait_for_images(cluster, ["new"] * count)
    assert not cluster.all("configmaps") and "is good" in cluster.output[0]
    cluster.helm("test", "thinbridge")
    assert "ok     sink stream" in cluster.output[1]

    cluster.helm("rollback", "thinbridge", *WAIT)
    wait_for_images(cluster, ["old"] * count)
    cluster.helm("uninstall", "thinbridge", *WAIT)
    wait_for_images(cluster, [])
    assert cluster.all("secrets").keys() == {"thinbridge", "database"}
    assert cluster.all("persistentvolumeclaims").keys() == claims

    deploy(cluster, SHAPES[shape] | {"image.tag": "new"}, *WAIT)
    wait_for_images(cluster, ["new"] * count)


def test_the_sidecar_is_upgraded_rolled_back_and_removed(cluster, tmp_path):
    (tmp_path / "templates").mkdir()
    (tmp_path / "Chart.yaml").write_text("{apiVersion: v2, name: shop, version: 1.0.0}")
    for tag in ["old", "new"]:
        text = re.sub(
            r"(image: thinbridge):.*", rf"\1:{tag}", (DEPLOY / "sidecar.yaml").read_text()
        )
        (tmp_path / "templates/sidecar.yaml").write_text(text)
        cluster.helm("upgrade", "--install", "shop", tmp_path, *WAIT)
        wait_for_images(cluster, [tag])
    cluster.helm("rollback", "shop", *WAIT)
    wait_for_images(cluster, ["old"])
    cluster.helm("uninstall", "shop", *WAIT)
    wait_for_images(cluster, [])
    assert list(cluster.all("persistentvolumeclaims")) == ["thinbridge-data-shop-0"]


def test_a_wrong_config_fails_the_upgrade_and_reaches_no_pod(cluster):
    # The check must not wait for Secrets that are made along with the release.
    later = {"envFrom": [{"secretRef": {"name": "later"}}], "secrets": ["thinbridge", "later"]}
    deploy(cluster, VOLUME | later, *WAIT)
    before = cluster.secrets()["thinbridge-rendered-volume"]
    wrong = {"config.rules": [{"types": "*", "to": "straem"}]}
    assert "thinbridge-check" in refusal(cluster, VOLUME | wrong)
    assert "Did you mean `stream`?" in cluster.output[-1]
    assert cluster.secrets()["thinbridge-rendered-volume"] == before

    deploy(cluster, VOLUME | {"config.sinks.stream": {"type": "http", "url": "http://127.0.0.1:1"}})
    assert cluster.attempt_helm("test", "thinbridge").returncode != 0
    assert "FAILED sink stream" in cluster.output[-1]


def test_a_change_of_shape_or_name_has_to_be_asked_for(cluster):
    deploy(cluster, VOLUME, chart=RELEASED)
    assert "changeShape: volume-to-stateless" in refusal(cluster, {})
    assert "volume-to-postgres" in refusal(
        cluster, POSTGRES | {"changeShape": "stateless-to-postgres"}
    )
    assert "Upgrade once" in refusal(cluster, POSTGRES | {"changeShape": "volume-to-postgres"})
    assert "fullnameOverride: thinbridge" in refusal(
        cluster, VOLUME | {"fullnameOverride": "other"}
    )


@pytest.mark.parametrize(("old", "new"), [("volume", "postgres"), ("stateless", "volume")])
def test_the_old_shapes_pods_stay_until_the_change_is_ended(cluster, old, new):
    deploy(cluster, SHAPES[old] | {"replicas": 1}, *WAIT)
    before, changed = gateways(cluster).keys(), SHAPES[new] | {"replicas": 1, "image.tag": "new"}
    cluster.starts_pods = False
    for _ in ["at first", "and after another upgrade"]:
        deploy(cluster, changed | {"changeShape": f"{old}-to-{new}"})
    assert len(cluster.all("deployments")) == len(cluster.all("statefulsets")) == 1
    cluster.starts_pods = True
    wait_for(lambda: "new" in images(cluster), "the new shape's pod")
    assert before < gateways(cluster).keys()
    for pod in gateways(cluster).values():
        pod["spec"]["volumes"].append({"name": "data", "emptyDir": {}})
        pod["spec"]["containers"][0]["args"] = ["check", "--connect"]
        assert cluster.run_to_its_end(pod), f"a pod could not start again: {cluster.output[-1]}"
    # As reverting the commit would.
    assert f"changeShape: {new}-to-{old}" in refusal(cluster, SHAPES[old])

    deploy(cluster, changed, *WAIT)
    wait_for_images(cluster, ["new"])


def test_the_shapes_of_one_deployment_are_told_apart(cluster):
    deploy(cluster, POSTGRES)
    assert "postgres-to-stateless" in refusal(cluster, {})
    deploy(cluster, {"changeShape": "postgres-to-stateless"}, *WAIT)
    deploy(cluster, {})


@pytest.mark.parametrize("server_side", ["true", "false"])
def test_autoscaling_drops_no_pod_when_it_is_turned_on_or_at_any_later_upgrade(
    cluster, server_side
):
    apply, scaled = f"--server-side={server_side}", AUTOSCALING | {"autoscaling.minReplicas": 3}
    deploy(cluster, {"replicas": 3}, apply, *WAIT, chart=RELEASED)

    def upgrade_and_expect(replicas):
        before = cluster.all("deployments")["thinbridge"]["metadata"]["generation"]
        deploy(cluster, scaled, apply)
        after = cluster.all("deployments")["thinbridge"]
        # Had the autoscaler put it right again, that would be a further change.
        assert after["spec"]["replicas"] == replicas
        assert after["metadata"]["generation"] <= before + 1

    upgrade_and_expect(3)
    upgrade_and_expect(3)
    cluster.request("PATCH", "deployments/thinbridge/scale", {"spec": {"replicas": 5}})
    upgrade_and_expect(5)
    upgrade_and_expect(5)
    cluster.request("PATCH", "deployments/thinbridge/scale", {"spec": {"replicas": 4}})
    cluster.helm("rollback", "thinbridge")
    assert cluster.all("deployments")["thinbridge"]["spec"]["replicas"] >= 4


def test_a_volume_is_resized_as_the_guide_says_and_that_is_rolled_back(cluster, plane):
    growable = {
        "metadata": {"name": "growable"},
        "provisioner": "none",
        "allowVolumeExpansion": True,
    }
    plane.request("POST", "apis/storage.k8s.io/v1/storageclasses", growable)
    small = VOLUME | {"storage.className": "growable"}
    large = small | {"storage.size": "20Gi"}
    deploy(cluster, small, *WAIT)
    assert "data-thinbridge-0 has, or would get, only 10Gi" in refusal(cluster, large)

    claim = "persistentvolumeclaims/data-thinbridge-0"
    cluster.request("PATCH", f"{claim}/status", {"status": {"phase": "Bound"}})
    patch = re.search(r"kubectl patch pvc data-thinbridge-0 --patch '(.*)'", GUIDE)[1]
    cluster.request("PATCH", claim, json.loads(patch))
    assert "data-thinbridge-1" in refusal(cluster, large | {"replicas": 2})
    deploy(cluster, large, *WAIT)
    assert "16000MiB" in str(cluster.all("statefulsets"))
    cluster.helm("rollback", "thinbridge", *WAIT)
    assert "8000MiB" in str(cluster.all("statefulsets"))
