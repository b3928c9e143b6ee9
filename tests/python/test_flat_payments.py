"""Flat payments, as our own tools, other Avro libraries and Flink read them."""

import json
import signal
import subprocess

import pytest
from auctions import commands, expected, timeless
from confluent import avro, consume, produce, schema, values
from conftest import ROOT, eventually
from fastavro.schema import fingerprint, to_parsing_canonical_form
from registries import Double
from test_examples import pay

HEADER = bytes.fromhex("c301b02cd513e92421d6")


def decide(site):
    """Runs the example auction, and returns its payments as `tail` prints them, made flat."""
    site.settings |= {"topics.payments": f"{site.name}.payments", "output.flat_payments": True}
    site.create(partitions=1).serve()
    site.send(commands("a"))
    eventually(lambda: "closed" in {one["type"] for one in site.events()}, "the close")
    events = sorted(site.events(), key=lambda event: event["sequence"])
    assert timeless(events) == expected(site, "a")
    payments = [event for event in events if event.pop("type") == "payment"]
    assert f"{len(payments)} payments checked; 0 findings" in site.run("audit").stdout
    for payment in payments:
        payment |= {f"input_{name}": value for name, value in payment.pop("input").items()}
    return payments


def read_row(name, datum):
    classpath = (ROOT / "target/tools/flink-classpath").read_text()
    command = ["java", "-XX:TieredStopAtLevel=1", "-cp", classpath, "tests/flink/ReadRow.java"]
    command += [f"schemas/{name}.avsc", datum.hex()]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def assert_the_python_consumer_pays(site, payments):
    reports = pay(site, "flat", len(payments), signal.SIGKILL, "topics.payments")
    assert reports == [f"paid {one['payment_id']} {one['amount_minor']}" for one in payments]


def test_the_schema_is_flat_and_frozen():
    assert {field["type"] for field in schema("payment")["fields"]} == {"string", "long", "int"}
    canonical = to_parsing_canonical_form(schema("payment"))
    assert fingerprint(canonical, "CRC-64-AVRO") == HEADER[2:].hex()


def test_flink_reads_a_flat_payment_and_no_event(site):
    [payment, *_] = payments = decide(site)
    assert_the_python_consumer_pays(site, payments)
    [value] = values(site, site.settings["topics.payments"], 1)
    assert value == HEADER + avro(schema("payment"), payment)
    flat = read_row("payment", value[10:])
    assert flat.returncode == 0, flat.stderr
    columns = [line.split("\t") for line in flat.stdout.splitlines()]
    assert {name: text for name, _, text in columns} == {k: str(v) for k, v in payment.items()}
    assert {kind for _, kind, _ in columns} == {
        f"{it} NOT NULL" for it in ["STRING", "BIGINT", "INT"]
    }

    nested = read_row("event", values(site, site.settings["topics.output"], 1)[0][10:])
    assert nested.returncode != 0 and "org.apache.flink.formats.avro" in nested.stderr


@pytest.mark.parametrize("form", ["json", "confluent"])
def test_the_other_forms_are_flat_too_and_the_audit_finds_a_copy(site, form):
    with Double() as registry:
        site.settings |= (
            {"output.format": "json"} if form == "json" else {"registry.url": registry.url}
        )
        payments, topic = decide(site), site.settings["topics.payments"]
        written = values(site, topic, len(payments))
        if form == "json":
            assert [json.loads(value) for value in written] == payments
        else:
            assert consume(site, registry.url, topic, len(payments)) == payments
        assert_the_python_consumer_pays(site, payments)
        produce(site, "a", [(written[0], [])], topic)
        audit = site.run("audit", check=False)
        assert audit.returncode == 1 and "duplicate" in audit.stdout
