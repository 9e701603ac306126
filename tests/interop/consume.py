"""Reads each broker with its own client, and parses every message with Stripe's SDK.

consume.py TOPIC QUEUE SQS_QUEUE prints, for each broker and event id: the event's type, how its
hydration went, and whether it came as a CloudEvent.
"""

import json
import os
import subprocess
import sys

import boto3
import pika
import stripe
from cloudevents.core.bindings import kafka, rabbitmq
from cloudevents.core.formats.json import JSONFormat

stripe.enable_telemetry = False
client = stripe.StripeClient("sk_test_dummy", base_addresses={"api": "http://127.0.0.1:1"})


def from_kafka(topic):
    command = ["kcat", "-C", "-e", "-J", "-b", os.environ["TEST_KAFKA_BROKERS"], "-t", topic]
    for line in subprocess.run(command, check=True, capture_output=True).stdout.splitlines():
        record = json.loads(line)
        names, values = record["headers"][::2], record["headers"][1::2]
        headers = {name: value.encode() for name, value in zip(names, values, strict=True)}
        message = kafka.KafkaMessage(headers, record["key"], record["payload"].encode())
        wrapped = headers["content-type"] == b"application/cloudevents+json"
        yield record["payload"], kafka.from_kafka_event(message) if wrapped else None


def from_rabbitmq(queue):
    with pika.BlockingConnection(pika.URLParameters(os.environ["TEST_AMQP_URL"])) as connection:
        channel = connection.channel()
        while (taken := channel.basic_get(queue, auto_ack=True))[0]:
            _, properties, body = taken
            message = rabbitmq.RabbitMQMessage(properties.headers, properties.content_type, body)
            wrapped = properties.content_type == "application/cloudevents+json"
            yield body, rabbitmq.from_rabbitmq_event(message) if wrapped else None


def from_eventbridge(queue):
    sqs = boto3.resource("sqs", endpoint_url=os.environ["TEST_EVENTBRIDGE_ENDPOINT"])
    queue = sqs.get_queue_by_name(QueueName=queue)
    while messages := queue.receive_messages(MaxNumberOfMessages=10):
        for message in messages:
            detail = json.loads(message.body)["detail"]
            if "specversion" in detail:
                # Stripe's SDK looks inside one envelope, and here there are two.
                yield json.dumps(detail), JSONFormat().read(None, json.dumps(detail))
            else:
                yield message.body, None


def describe(payload, cloud_event):
    notification = client.parse_event_notification_without_verification(payload)
    body = json.loads(payload)
    body = body.get("detail", body)
    if cloud_event:
        body = cloud_event.get_data()
        assert cloud_event.get_id() == notification.id
        assert cloud_event.get_type() == notification.type
        assert cloud_event.get_source() == "/stripe/main"
        assert cloud_event.get_subject() == (body.get("related_object") or {}).get("id")
        assert cloud_event.get_time().isoformat().startswith(body["created"][:19])
    status = body["hydration"]["event"]["status"]
    return notification.id, [notification.type, status, cloud_event is not None]


readers = {"kafka": from_kafka, "rabbitmq": from_rabbitmq, "eventbridge": from_eventbridge}
read = {
    broker: dict(describe(*message) for message in reader(name))
    for (broker, reader), name in zip(readers.items(), sys.argv[1:], strict=True)
}
json.dump(read, sys.stdout)
