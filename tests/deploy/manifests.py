"""Does with a set of manifests what a cluster would: validates them, and runs the gateway's pod."""

import base64

import kubernetes_validate
import yaml
from brokers import expect_in_kafka, kafka_address
from cloudcoil.models.prometheus_operator import v1 as prometheus_operator
from container import GID, UID

# The oldest that the chart allows, and the newest that the validator knows.
KUBERNETES = ["1.30", "1.37"]


class StrictLoader(yaml.SafeLoader):
    def construct_mapping(self, node, deep=False):
        keys = [key.value for key, _ in node.value]
        assert len(keys) == len(set(keys)), f"a duplicate key among {keys}"
        return super().construct_mapping(node, deep)


def parse(text):
    return [manifest for manifest in yaml.load_all(text, StrictLoader) if manifest]


def of_kind(manifests, *kinds):
    return [manifest for manifest in manifests if manifest["kind"] in kinds]


def workload(manifests):
    [found] = of_kind(manifests, "Deployment", "StatefulSet")
    return found


def pod(manifests):
    return workload(manifests)["spec"]["template"]


def containers(manifests):
    spec = pod(manifests)["spec"]
    return spec.get("initContainers", []) + spec["containers"]


def gateway(manifests):
    [found] = [each for each in containers(manifests) if each["name"] == "thinbridge"]
    return found


def validate(manifests):
    for manifest in manifests:
        if manifest["apiVersion"] == "monitoring.coreos.com/v1":
            getattr(prometheus_operator, manifest["kind"]).model_validate(manifest, extra="forbid")
        # The validator has no schema of the Gateway API.
        elif manifest["kind"] != "HTTPRoute":
            for version in KUBERNETES:
                kubernetes_validate.validate(manifest, version, strict=True)
    check_pod_is_restricted(manifests)
    check_services_reach_the_pod(manifests)


def check_pod_is_restricted(manifests):
    security = pod(manifests)["spec"]["securityContext"]
    assert security["runAsNonRoot"]
    assert security["seccompProfile"] == {"type": "RuntimeDefault"}
    for each in containers(manifests):
        assert each["securityContext"]["allowPrivilegeEscalation"] is False
        assert each["securityContext"]["capabilities"] == {"drop": ["ALL"]}
    assert gateway(manifests)["securityContext"]["readOnlyRootFilesystem"]


def check_services_reach_the_pod(manifests):
    names = {port["name"] for port in gateway(manifests)["ports"]}
    for service in of_kind(manifests, "Service"):
        assert service["spec"]["selector"].items() <= pod(manifests)["metadata"]["labels"].items()
        assert {port["targetPort"] for port in service["spec"]["ports"]} <= names


def decoded(secret):
    return {key: base64.b64decode(text).decode() for key, text in secret["data"].items()}


def own_secrets(manifests):
    return {each["metadata"]["name"]: decoded(each) for each in of_kind(manifests, "Secret")}


def start_pod(container, manifests, secrets):
    """`secrets` holds the keys and values of each existing Secret, by its name."""
    spec, own = pod(manifests)["spec"], gateway(manifests)
    probes = [own[key]["httpGet"] for key in own if key.endswith("Probe")]
    [container.scheme] = {probe.get("scheme", "HTTP").lower() for probe in probes}
    config_maps = {
        each["metadata"]["name"]: each["data"] for each in of_kind(manifests, "ConfigMap")
    }
    claims = workload(manifests)["spec"].get("volumeClaimTemplates", [])
    disks = [{"name": claim["metadata"]["name"], "emptyDir": {}} for claim in claims]
    spec = spec | {"volumes": spec["volumes"] + disks}
    prepare(container, spec, own, config_maps, secrets | own_secrets(manifests))
    container.start()


def prepare(container, spec, own, config_maps, secrets):
    """Gives a container the arguments, variables and mounts of one of a pod's."""

    def keys_of(name, reference):
        return secrets.get(name, {}) if reference.get("optional") else secrets[name]

    assert spec["securityContext"].get("runAsUser", UID) == UID
    assert spec["securityContext"]["fsGroup"] == GID
    container.addresses["kafka:9092"] = kafka_address()
    container.args = own["args"]
    for each in own.get("envFrom", []):
        container.env |= keys_of(each["secretRef"]["name"], each["secretRef"])
    container.env |= {variable["name"]: variable["value"] for variable in own.get("env", [])}

    volumes = {volume["name"]: volume for volume in spec["volumes"]}
    for mount in own["volumeMounts"]:
        volume, files = volumes[mount["name"]], {}
        if "emptyDir" in volume:
            assert not mount.get("readOnly")
            container.mount_volume(mount["mountPath"])
        elif "configMap" in volume:
            files = config_maps[volume["configMap"]["name"]]
        else:
            files = keys_of(volume["secret"]["secretName"], volume["secret"])
        for key, text in files.items():
            container.write(f"{mount['mountPath']}/{key}", text)


def exercise_pod(container, manifests):
    """Takes a started pod through its probes, one event and its shutdown."""
    own = gateway(manifests)
    ports = {port["name"]: port["containerPort"] for port in own["ports"]}
    for probe in (own[key]["httpGet"] for key in own if key.endswith("Probe")):
        assert container.get(ports[probe["port"]], probe["path"])[0] == 200
    assert container.get(ports["webhooks"], "/webhooks/main")[0] == 405

    expect_in_kafka("stripe.events", container.send())
    assert container.exec("status")["store"]["state"] == "ok"

    grace = pod(manifests)["spec"]["terminationGracePeriodSeconds"]
    container.stop(within=grace - own["lifecycle"]["preStop"]["sleep"]["seconds"])
