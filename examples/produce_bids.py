"""Sends a JSON Lines file of commands: as JSON, or with --registry as Confluent-framed Avro."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, Message, Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

SCHEMA = Path(__file__).resolve().parents[1] / "schemas/command.avsc"

EXTRAS = {"hold_ms", "on_expiry", "capacities", "min_payment_minor", "arrival_weights"}

Command = dict[str, Any]


def encoder(registry: str | None, topic: str) -> Callable[[Command], bytes | None]:
    if registry is None:
        return lambda command: json.dumps(command, allow_nan=False).encode()
    serialize = AvroSerializer(SchemaRegistryClient({"url": registry}), SCHEMA.read_text())
    context = SerializationContext(topic, MessageField.VALUE)

    def encode(command: Command) -> bytes | None:
        # Name the branch. Left to guess, a serializer can take a faulty bid for a close.
        branch = f"bidmatch.{command['type'].title()}"
        if branch == "bidmatch.Open" and EXTRAS & command.keys():
            # A service too old for these fields then refuses the opening, and does not ignore them.
            branch, command = "bidmatch.Guarded", {"open": command}
        value: bytes | None = serialize({"command": (branch, command)}, context)
        return value

    return encode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--brokers", required=True)
    parser.add_argument("--topic", default="bidmatch.bids")
    parser.add_argument("--registry", metavar="URL")
    options = parser.parse_args()

    # Decisions are final, so the whole file is encoded before any of it is sent.
    encode = encoder(options.registry, options.topic)
    lines = options.file.read_text(encoding="utf-8-sig").split("\n")
    commands = [json.loads(line) for line in lines if line.strip()]
    records = [(command["auction_id"], encode(command)) for command in commands]

    producer = Producer(
        {
            "bootstrap.servers": options.brokers,
            # Java's partitioner, which the service expects. The default here is CRC32.
            "partitioner": "murmur2_random",
            # Retries neither repeat nor reorder records.
            "enable.idempotence": True,
            "delivery.timeout.ms": 60_000,
        }
    )

    def delivered(error: KafkaError | None, _: Message) -> None:
        if error is not None:
            raise SystemExit(f"a record was not delivered to {options.topic}: {error.str()}")

    for auction_id, value in records:
        producer.produce(options.topic, key=auction_id, value=value, on_delivery=delivered)
        if len(producer) >= 10_000:
            producer.flush()
    producer.flush()
    print(f"sent {len(records)} records to {options.topic}")


if __name__ == "__main__":
    main()
