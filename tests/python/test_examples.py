"""The Python examples, run as their users run them."""

import io
import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from auctions import EXAMPLE, assert_decided, commands, expected, with_holds
from confluent import branch, enveloped, produce, schema
from confluent_kafka import Producer
from conftest import ROOT, eventually
from fastavro import schemaless_writer
from fastavro.schema import fingerprint, to_parsing_canonical_form
from registries import Double


def example(site, name, topic, *arguments):
    where = ["--brokers", site.settings["kafka.brokers"], "--topic", site.settings[topic]]
    registry = ["--registry", url] if (url := site.settings.get("registry.url")) else []
    return [sys.executable, ROOT / "examples" / name, *where, *registry, *arguments]


def pay(site, group, count, stop, topic="topics.output"):
    """Runs the consumer until it has reported `count` payments, and returns its reports."""
    ledger, log = site.folder / "ledger.db", site.folder / f"{group}.out"
    command = example(site, "consume_payments.py", topic, ledger)
    with log.open("w") as output:
        process = subprocess.Popen([*command, "--group", f"{site.name}-{group}"], stdout=output)

    def done():
        assert process.poll() is None
        return log.read_text().count("\n") >= count

    try:
        eventually(done, "the payments")
        process.send_signal(stop)
        assert process.wait(120) == (0 if stop == signal.SIGINT else -stop)
    finally:
        process.kill()
    return log.read_text().splitlines()


def abort_a_payment(site, payment):
    settings = {"bootstrap.servers": site.settings["kafka.brokers"], "transactional.id": site.name}
    producer = Producer(settings)
    producer.init_transactions(120)
    producer.begin_transaction()
    value = json.dumps({**payment, "payment_id": "aborted"})
    producer.produce(site.settings["topics.output"], value, payment["auction_id"])
    assert producer.flush(120) == 0
    producer.abort_transaction(120)


@pytest.mark.parametrize("form", ["single-object", "confluent", "json"])
def test_a_replay_pays_nothing_twice_and_an_aborted_payment_is_not_paid(site, form):
    with Double() as registry:
        site.settings |= {
            "single-object": {},
            "confluent": {"registry.url": registry.url},
            "json": {"output.format": "json"},
        }[form]
        # With six partitions, librdkafka's default partitioner would misplace this auction.
        site.create(partitions=6).serve().wait_ready()
        owed = [event for event in expected(site, "storefronts") if event["type"] == "payment"]
        abort_a_payment(site, owed[0])
        sender = example(site, "produce_bids.py", "topics.input", EXAMPLE)
        subprocess.run(sender, check=True, timeout=180)
        assert_decided(site, "storefronts")

        owed = [f"{payment['payment_id']} {payment['amount_minor']}" for payment in owed]
        assert pay(site, "first", len(owed), signal.SIGKILL) == [f"paid {one}" for one in owed]
        replay = pay(site, "replay", len(owed), signal.SIGINT)
    assert replay == [f"already paid {one}" for one in owed]
    with closing(sqlite3.connect(site.folder / "ledger.db")) as ledger:
        rows = ledger.execute("SELECT payment_id || ' ' || amount_minor FROM payments")
        assert sorted(row for (row,) in rows) == sorted(owed)


@pytest.mark.parametrize("form", ["single-object", "confluent"])
def test_the_consumer_pays_confirmed_holds_and_no_others(site, form):
    with Double() as registry:
        site.settings |= {"registry.url": registry.url} if form == "confluent" else {}
        site.create(partitions=1).serve().wait_ready()
        file = site.folder / "holds.jsonl"
        file.write_text("".join(json.dumps(one) + "\n" for one in with_holds("a")))
        sender = example(site, "produce_bids.py", "topics.input", file)
        subprocess.run(sender, check=True, timeout=180)
        site.send(with_holds("b"))
        paid = pay(site, "holds", 4, signal.SIGINT)
        assert [line.split()[-1] for line in paid] == ["2200", "1600"] * 2
        eventually(lambda: len(site.events()) == 40, "both closes")
        assert "4 payments checked; 0 findings" in site.run("audit").stdout
        notices = f"{site.settings['topics.output']}-bidmatch.Notice"
        assert (notices in registry.subjects) == (form == "confluent")


def test_without_the_notices_subject_plain_auctions_go_on_and_holds_are_refused(site):
    with Double() as registry:
        registry.forbidden_subjects.add(f"{site.settings['topics.output']}-bidmatch.Notice")
        site.settings["registry.url"] = registry.url
        site.create(partitions=1).serve().wait_ready()
        site.send([with_holds("held")[0], *commands("plain")])
        assert_decided(site, "plain")
        (refusal,) = site.events("--auction", "held")
        assert "registry" in refusal["message"]


def test_another_avro_library_arrives_at_our_fingerprints(site):
    def single_object(writer_schema, value):
        canonical, datum = to_parsing_canonical_form(writer_schema), io.BytesIO()
        schemaless_writer(datum, writer_schema, value)
        header = b"\xc3\x01" + bytes.fromhex(fingerprint(canonical, "CRC-64-AVRO"))
        return header + datum.getvalue(), []

    site.create(partitions=1).serve()
    produce(site, "a", [single_object(schema("command"), enveloped(one)) for one in commands("a")])
    produce(site, "b", [single_object(branch(one), one) for one in commands("b")])
    assert_decided(site, "a")
    assert_decided(site, "b")
