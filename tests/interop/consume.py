"""Reads each broker with its own client, and parses every message with Stripe's SDK.

It reads each broker's target from standard input, and prints for each broker and event id: the
event's type, how its hydration went, and whether it came as a CloudEvent.
"""

import asyncio
import json
import os
import subprocess
import sys

import boto3
import nats
import pika
import redis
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


def receive_all(queue):
    sqs = boto3.resource("sqs", endpoint_url=os.environ["TEST_EVENTBRIDGE_ENDPOINT"])
    queue = sqs.get_queue_by_name(QueueName=queue)
    while messages := queue.receive_messages(MaxNumberOfMessages=10, MessageAttributeNames=["All"]):
        yield from messages


def from_eventbridge(queue):
    for message in receive_all(queue):
        detail = json.loads(message.body)["detail"]
        if "specversion" in detail:
            # Stripe's SDK looks inside one envelope, and here there are two.
            yield json.dumps(detail), JSONFormat().read(None, json.dumps(detail))
        else:
            yield message.body, None


def by_content_type(body, content_type):
    wrapped = content_type == "application/cloudevents+json"
    return body, JSONFormat().read(None, body) if wrapped else None


def from_sqs(queue):
    for message in receive_all(queue):
        content_type = message.message_attributes["content-type"]["StringValue"]
        yield by_content_type(message.body, content_type)


def from_nats(stream):
    async def read():
        async with await nats.connect(os.environ["TEST_NATS_URL"]) as connection:
            jetstream = connection.jetstream()
            length = (await jetstream.stream_info(stream)).state.messages
            consumer = await jetstream.pull_subscribe(f"{stream}.>", "reader")
            return await consumer.fetch(length, timeout=60)

    for message in asyncio.run(read()):
        yield by_content_type(message.data, message.headers["content-type"])


def from_redis(stream):
    server = redis.Redis.from_url(os.environ["TEST_REDIS_URL"], decode_responses=True)
    for _, fields in server.xrange(stream):
        yield by_content_type(fields["body"], fields["content-type"])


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


readers = {
    "kafka": from_kafka,
    "rabbitmq": from_rabbitmq,
    "eventbridge": from_eventbridge,
    "sqs": from_sqs,
    "sns": from_sqs,
    "nats": from_nats,
    "redis": from_redis,
}
read = {
    broker: dict(describe(*message) for message in readers[broker](target))
    for broker, target in json.load(sys.stdin).items()
}
json.dump(read, sys.stdout)
