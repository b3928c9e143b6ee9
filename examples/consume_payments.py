"""Books each payment once in a SQLite ledger, however often it is delivered. Ctrl-C stops it."""

import argparse
import io
import json
import sqlite3
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, cast

import fastavro
from confluent_kafka import Consumer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext
from fastavro.schema import fingerprint, to_parsing_canonical_form

SCHEMAS = Path(__file__).resolve().parents[1] / "schemas"
LEDGER = """CREATE TABLE IF NOT EXISTS payments (
    payment_id TEXT PRIMARY KEY, auction_id TEXT, bidder_id TEXT, amount_minor INT, currency TEXT
)"""

Event = dict[str, Any]


def single_object(name: str) -> tuple[bytes, Any]:
    """The header of a schema's single-object records, and the schema."""
    schema = fastavro.parse_schema(json.loads((SCHEMAS / name).read_text()))
    digest = fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
    return b"\xc3\x01" + bytes.fromhex(digest), schema


def decoder(registry: str | None, topic: str) -> Callable[[bytes], Event]:
    """Reads each form that the service writes, into the flat shape of the JSON form."""
    # Holds and amendments have events of their own schema. None of them is money owed.
    schemas = dict(map(single_object, ["event.avsc", "notice.avsc", "payment.avsc"]))
    confluent = AvroDeserializer(SchemaRegistryClient({"url": registry})) if registry else None

    def decode(value: bytes) -> Event:
        if value.startswith(b"{"):
            event = cast(Event, json.loads(value))
        elif schema := schemas.get(value[:10]):
            event = cast(Event, fastavro.schemaless_reader(io.BytesIO(value[10:]), schema))
        elif confluent:
            event = cast(Event, confluent(value, SerializationContext(topic, MessageField.VALUE)))
        else:
            raise SystemExit(f"an event has another schema; pass --registry, or update {SCHEMAS}")
        # Only a flat payment has no type.
        return {"type": "payment", **event, **event.get("detail", {})}

    return decode


def book(ledger: sqlite3.Connection, payment: Event) -> bool:
    """Returns whether the payment is new. The key and the money are one durable write.

    To pay through a provider instead, send it payment_id as the request's idempotency key.
    """
    fields = ["payment_id", "auction_id", "bidder_id", "amount_minor", "currency"]
    row = tuple(payment[field] for field in fields)
    with ledger:
        added = ledger.execute("INSERT OR IGNORE INTO payments VALUES (?, ?, ?, ?, ?)", row)
    booked = ledger.execute("SELECT * FROM payments WHERE payment_id = ?", row[:1]).fetchone()
    if booked != row:
        raise SystemExit(f"{row} differs from the booked {booked}; was the auction id used twice?")
    return added.rowcount == 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("--brokers", required=True)
    parser.add_argument("--topic", default="bidmatch.events")
    parser.add_argument("--group", default="payments")
    parser.add_argument("--registry", metavar="URL")
    options = parser.parse_args()

    decode = decoder(options.registry, options.topic)
    consumer = Consumer(
        {
            "bootstrap.servers": options.brokers,
            "group.id": options.group,
            # The topic also holds payments of aborted transactions, which are not owed.
            "isolation.level": "read_committed",
            "auto.offset.reset": "earliest",
            # An offset may be committed only once its record is booked.
            "enable.auto.offset.store": False,
        }
    )
    with closing(consumer), closing(sqlite3.connect(options.ledger)) as ledger:
        ledger.execute(LEDGER)
        consumer.subscribe([options.topic])
        while True:
            message = consumer.poll(1.0)
            if message is None:
                continue
            if error := message.error():
                if error.fatal():
                    raise SystemExit(error.str())
                print(error.str(), file=sys.stderr)
                continue
            event = decode(message.value() or b"")
            if event["type"] == "payment":
                outcome = "paid" if book(ledger, event) else "already paid"
                print(outcome, event["payment_id"], event["amount_minor"], flush=True)
            consumer.store_offsets(message)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
