"""The sidecar example."""

from manifests import exercise_pod, gateway, parse, pod, start_pod, validate
from project import DEPLOY

MANIFESTS = parse((DEPLOY / "sidecar.yaml").read_text())


def test_manifests_are_valid():
    validate(MANIFESTS)


def test_it_is_a_native_sidecar():
    assert gateway(MANIFESTS) in pod(MANIFESTS)["spec"]["initContainers"]
    assert gateway(MANIFESTS)["restartPolicy"] == "Always"


def test_an_event_passes_through_the_pod(container):
    secrets = {"thinbridge": {"webhook-secret": "whsec_test", "admin-token": "test"}}
    start_pod(container, MANIFESTS, secrets)
    exercise_pod(container, MANIFESTS)
