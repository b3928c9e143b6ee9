"""One schema id that means different schemas, with a double for the registry and real Kafka."""

import json

import pytest
from auctions import assert_decided, commands, expected, timeless
from confluent import avro, branch, consume, enveloped, framed, produce, schema, values
from conftest import eventually
from registries import Double


@pytest.fixture
def registry(site):
    with Double() as double:
        site.settings["registry.url"] = double.url
        yield double


def register(registry, subject, writer_schema, **more):
    return registry.register(subject, {"schema": json.dumps(writer_schema), **more})


def swapped(record):
    """With its first two fields exchanged. In a bid both are text, so a misreading still parses."""
    first, second, *rest = record["fields"]
    return {**record, "fields": [second, first, *rest]}


def envelope(records):
    return {**schema("command"), "fields": [{"name": "command", "type": records}]}


def written(stored, writer_schema, auction_id):
    return [framed(stored, avro(writer_schema, enveloped(one))) for one in commands(auction_id)]


RECORDS = [branch({"type": kind}) for kind in ["open", "bid", "close"]]
SWAPPED = [RECORDS[0], swapped(RECORDS[1]), RECORDS[2]]


def test_one_id_is_read_as_each_topics_own_schema(site, registry):
    east, west = f"{site.name}.east", f"{site.name}.west"
    site.settings["topics.input"] = f"{east},{west}"
    writers = {east: envelope(RECORDS), west: envelope(SWAPPED)}
    stored = {
        east: register(registry, f"{east}-value", writers[east]),
        west: register(registry, f":.west:{west}-value", writers[west]),
    }
    assert stored[east]["id"] == stored[west]["id"]
    site.create(partitions=1).serve()
    for topic, writer_schema in writers.items():
        produce(site, topic, written(stored[topic], writer_schema, topic), topic)
        assert_decided(site, topic)
    assert site.events("--dead-letters") == []
    assert "2 auctions" in site.run("audit").stdout


def test_a_reference_is_to_the_subject_in_the_schemas_own_context(site, registry):
    references = []
    for record, other in zip(SWAPPED, RECORDS, strict=True):
        name = f"bidmatch.{record['name']}"
        register(registry, name, other)
        register(registry, f":.shop:{name}", record)
        references.append({"name": name, "subject": name, "version": 1})
    referring = envelope([reference["name"] for reference in references])
    subject = f":.shop:{site.name}.input-value"
    stored = register(registry, subject, referring, references=references)
    site.create(partitions=1).serve()
    produce(site, "a", written(stored, envelope(SWAPPED), "a"))
    assert_decided(site, "a")


@pytest.mark.parametrize("context", ["", ":.shop:"])
def test_a_schema_under_another_subject_is_found(site, registry, context):
    if context:
        site.settings["registry.url"] += "/contexts/.shop"
    else:
        registry.forbidden_subjects = {f"{site.name}.input-value"}
    stored = register(registry, f"{context}bidmatch.Command", envelope(SWAPPED))
    site.create(partitions=1).serve()
    produce(site, "a", written(stored, envelope(SWAPPED), "a"))
    assert_decided(site, "a")


def test_a_bid_waits_while_its_subject_may_not_be_read(site, registry):
    subject = f"{site.name}.input-value"
    site.settings["registry.replica_lag_ms"] = 0
    registry.forbidden_subjects = {subject}
    # The service's own two schemas take the first ids of the default context.
    register(registry, ":.shop:other", "string")
    register(registry, ":.shop:another", "long")
    stored = register(registry, f":.shop:{subject}", envelope(SWAPPED))
    replica = site.create(partitions=1).serve()
    produce(site, "a", written(stored, envelope(SWAPPED), "a"))
    eventually(lambda: "403 Forbidden" in replica.log.read_text(), "the refusal in the log")
    registry.forbidden_subjects = set()
    assert_decided(site, "a")


def test_payments_carry_the_id_of_their_own_subject(site, registry):
    payments = site.settings["topics.payments"] = f"{site.name}.payments"
    register(registry, "other", "string")
    register(registry, ":.bank:other", "long")
    register(registry, ":.bank:another", "int")
    stored = register(registry, f":.bank:{payments}-value", schema("event"))
    site.create(partitions=1).serve().wait_ready()
    site.send(commands("a"))
    ids = [
        int.from_bytes(values(site, topic, 1)[0][1:5])
        for topic in [f"{site.name}.output", payments]
    ]
    assert ids == [2, stored["id"]] == [2, 3]
    assert consume(site, registry.url, payments, 1)[0]["type"] == "payment"

    wanted = expected(site, "a")
    eventually(lambda: len(site.events()) == len(wanted), "every event")
    assert timeless(sorted(site.events(), key=lambda event: event["sequence"])) == wanted
    site.run("audit")


def test_an_unknown_id_is_a_dead_letter_when_our_own_schema_is_in_a_context(site, registry):
    site.settings |= {"registry.replica_lag_ms": 0}
    register(registry, f":.shop:{site.name}.output-value", schema("event"))
    site.create(partitions=1).serve()
    produce(site, "a", [framed({"id": 99}, b"x")])
    [letter] = eventually(lambda: site.events("--dead-letters"), "a dead letter")
    assert "has no schema 99" in letter["message"]
