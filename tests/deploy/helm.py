"""Runs Helm on the chart, in ways that need no cluster."""

import json
import os
import shutil

import yaml
from project import CHART, attempt


class Refusal(Exception):
    pass


def helm(*args, values):
    command = [os.environ["HELM"], *args, "--values=-", "--namespace=billing"]
    env = os.environ | {"KUBECONFIG": os.devnull}
    done = attempt(*command, "--kube-version=1.30.0", input=json.dumps(values), env=env)
    if done.returncode:
        raise Refusal(done.stdout + done.stderr)
    return done.stdout


def lint(values):
    return helm("lint", "--strict", CHART, values=values)


def template(name, values):
    return helm("template", name, CHART, values=values)


def notes(values, folder):
    """`helm template` leaves the notes out, so a copy of the chart includes them in a manifest."""
    chart = shutil.copytree(CHART, folder / "chart")
    wrapper = 'notes: {{ include (print .Template.BasePath "/NOTES.txt") . | toJson }}'
    (chart / "templates/notes.yaml").write_text(wrapper)
    text = helm("template", "payments", chart, "--show-only=templates/notes.yaml", values=values)
    return yaml.safe_load(text)["notes"]
