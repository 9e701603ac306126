"""Reads back what the gateway published, with clients of the brokers' own."""

import json
import os
import subprocess

import pika
from container import wait_for


def kafka_address():
    return os.environ["TEST_KAFKA_BROKERS"]


def expect_in_kafka(topic, event_id):
    command = ["kcat", "-C", "-e", "-q", "-b", kafka_address(), "-t", topic, "-o", "beginning"]

    def arrived():
        return (
            event_id in subprocess.run(command, capture_output=True, text=True, timeout=30).stdout
        )

    wait_for(arrived, f"{event_id} in the topic {topic}")


def expect_in_rabbitmq(url, queue, event_id):
    with pika.BlockingConnection(pika.URLParameters(url)) as connection:
        channel = connection.channel()
        body = wait_for(lambda: channel.basic_get(queue, auto_ack=True)[2], f"a message in {queue}")
    assert json.loads(body)["id"] == event_id
