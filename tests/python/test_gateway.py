"""What the gateway answers, on real Kafka, the first time and on a repeat."""

import json
import re
import signal
import subprocess
import time

import pytest
from confluent import messages, produce
from conftest import BINARY, eventually
from gateways import bid, opening, path, patient, post, reason, start
from registries import Double

AWARD = {"task_id": "t", "amount_minor": 1000, "currency": "USD"}
MATCHED = {"outcome": "matched", "reason": "cost_within_price", **AWARD}
NO_WIN = (200, {"outcome": "duplicate", "reason": "already_bid"})
PARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"


def test_a_repeat_gets_the_first_answer_from_processes_that_never_saw_it(site):
    first_service, first = patient(site).create().serve(), site.gateway()
    start(first.address, "now")
    start(first.address, "held", hold_ms=3_600_000)
    before_ms = time.time_ns() // 10**6
    assert post(first.address, "/now/bids", bid("w")) == (200, MATCHED)
    lost = post(first.address, "/now/bids", bid("dear", 10**9))
    assert lost == (200, {"outcome": "unmatched", "reason": "cost_above_price"})
    wins = {name: post(first.address, "/held/bids", bid(name))[1] for name in ["a", "b", "c", "d"]}
    assert wins["a"] == {**MATCHED, "expires_at_ms": wins["a"]["expires_at_ms"]}
    assert before_ms <= wins["a"]["expires_at_ms"] - 3_600_000 <= time.time_ns() // 10**6
    paid, released = (post(first.address, f"/held/bids/{one}") for one in ["a/confirm", "b/cancel"])
    [payment] = [one for one in site.events("--auction", "held") if one["type"] == "payment"]
    assert paid == (200, {"outcome": "paid", "payment_id": payment["payment_id"], **AWARD})
    assert released == (200, {"outcome": "released", "reason": "cancelled", **AWARD})
    amendment = {"number": 1, "budget_minor": 9000}
    assert post(first.address, "/held/amendments", amendment) == (200, {"outcome": "amended"})

    first.process.kill()
    first_service.process.kill()
    site.serve()
    address = site.gateway().address
    # Another cost must not buy another price.
    assert post(address, "/now/bids", bid("w", 999, 15)) == (200, MATCHED)
    assert post(address, "/now/bids", bid("w", 1000)) == (200, MATCHED)
    elsewhere = {**bid("w"), "edges": [{"task_id": "u", "utility": 11}]}
    for changed in [bid("w", 1001), bid("w", -1), bid("w", utility=0), elsewhere, bid("dear", 1)]:
        assert post(address, "/now/bids", changed) == NO_WIN
    assert post(address, "/now/bids/w/confirm")[1]["outcome"] == "paid"
    assert reason(post(address, "", opening("held"))) == (409, "already_open")
    rival = {**amendment, "budget_minor": 9001}
    assert reason(post(address, "/held/amendments", rival)) == (409, "already_amended")
    assert post(address, "/held/amendments", {"number": 2, "budget_minor": 8000})[0] == 200
    assert post(address, "", opening("now")) == (200, {"outcome": "opened"})
    for _ in ["while it takes bids", "while it waits for its holds"]:
        assert post(address, "", opening("held", hold_ms=3_600_000)) == (200, {"outcome": "opened"})
        assert post(address, "/held/amendments", amendment) == (200, {"outcome": "amended"})
        assert post(address, "/held/bids", bid("a")) == (200, {**wins["a"], "hold": "paid"})
        assert post(address, "/held/bids", bid("b")) == (200, {**wins["b"], "hold": "released"})
        assert post(address, "/held/bids", bid("c")) == (200, wins["c"])
        assert post(address, "/held/bids", bid("sample")) == NO_WIN
        assert post(address, "/held/bids/a/confirm") == paid
        assert post(address, "/held/bids/b/cancel") == released
        assert reason(post(address, "/held/bids/a/cancel")) == (409, "already_paid")
        assert reason(post(address, "/held/bids/b/confirm")) == (409, "already_released")
        assert reason(post(address, "/held/bids/sample/confirm")) == (404, "no_hold")
        assert post(address, "/held/close") == (200, {"outcome": "closing"})

    assert reason(post(address, "/held/bids", bid("late"))) == (409, "auction_closed")
    assert post(address, "/held/bids/c/cancel") == released
    last = post(address, "/held/bids/d/confirm")[1]
    again = post(address, "/held/bids/d/confirm")
    assert reason(again) == (409, "already_closed") and last["payment_id"] in again[1]["message"]
    assert post(address, "/held/close") == (200, {"outcome": "closed"})
    events = site.events()
    assert sorted(one["bidder_id"] for one in events if one["type"] == "payment") == ["a", "d", "w"]
    amended = [one for one in events if one["type"] == "terms" and one["number"]]
    assert [one["budget_minor"] for one in amended] == [9000, 8000]
    assert "3 payments checked; 0 findings" in site.run("audit").stdout


def test_a_repeat_after_the_hold_has_expired_says_how_it_ended(site):
    patient(site).settings["service.close_grace_ms"] = 0
    site.create().serve()
    address, wins = site.gateway().address, {}
    for name in ["release", "pay"]:
        start(address, name, hold_ms=1, on_expiry=name)
        wins[name] = post(address, f"/{name}/bids", bid("w"))[1]
    eventually(lambda: {"released", "payment"} <= {one["type"] for one in site.events()}, "expiry")
    assert post(address, "/release/bids", bid("w")) == (
        200,
        {**wins["release"], "hold": "released"},
    )
    assert reason(post(address, "/release/bids/w/confirm")) == (409, "already_released")
    expired = {"outcome": "released", "reason": "expired", **AWARD}
    assert post(address, "/release/bids/w/cancel") == (200, expired)
    assert post(address, "/pay/bids", bid("w")) == (200, {**wins["pay"], "hold": "paid"})
    assert reason(post(address, "/pay/bids/w/cancel")) == (409, "already_paid")
    paid = post(address, "/pay/bids/w/confirm")[1]
    [payment] = [one for one in site.events() if one["type"] == "payment"]
    assert paid == {"outcome": "paid", "payment_id": payment["payment_id"], **AWARD}


@pytest.mark.parametrize("form", ["separate", "flat with a registry"])
def test_payments_on_a_topic_of_their_own_answer_too(site, form):
    with Double() as registry:
        patient(site).settings["topics.payments"] = f"{site.name}.payments"
        if form != "separate":
            site.settings |= {"output.flat_payments": True, "registry.url": registry.url}
        site.create().serve()
        address, awkward = site.gateway().address, 'a/b ü?"%\\'
        start(address, "now")
        start(address, awkward, hold_ms=3_600_000)
        assert post(address, "/now/bids", bid("w")) == (200, MATCHED)
        assert post(address, path(awkward, "bids"), bid(awkward))[1]["outcome"] == "matched"
        paid = post(address, path(awkward, "bids", awkward, "confirm"))[1]
        [payment] = [one for one in site.events("--auction", awkward) if one["type"] == "payment"]
        assert paid == {"outcome": "paid", "payment_id": payment["payment_id"], **AWARD}


def test_a_time_out_is_unknown_and_the_repeat_finds_the_win(site):
    service, patient_one = patient(site).create().serve(), site.gateway()
    start(patient_one.address, "a")
    site.settings["gateway.timeout_ms"] = 3_000
    hasty = site.gateway()
    service.process.terminate()
    service.process.wait()

    def timed_out():
        status, body = post(hasty.address, "/a/bids", bid("w"))
        assert body["outcome"] == "unknown" and "again" in body["message"]
        return (status, body["reason"]) == (504, "timed_out")

    eventually(timed_out, "a time-out")
    site.serve()
    assert post(patient_one.address, "/a/bids", bid("w")) == (200, MATCHED)
    decisions = [
        one["outcome"] for one in site.events() if one.get("bidder_id") == "w" and "outcome" in one
    ]
    assert decisions[0] == "matched" and set(decisions[1:]) == {"duplicate"}


def test_a_repeat_after_the_deadline_is_not_told_that_a_delayed_first_copy_lost(site):
    patient(site).settings["service.close_grace_ms"] = 3_600_000
    site.create().serve()
    address, deadline_ms = site.gateway().address, time.time_ns() // 10**6
    timely = {"auction_id": "a", "timestamp_ms": deadline_ms - 1}
    site.send(
        [
            {"type": "open", **opening("a", closes_at_ms=deadline_ms), **timely},
            {"type": "bid", **bid("sample", utility=10), **timely},
        ]
    )
    overtaking = post(address, "/a/bids", bid("w"))
    assert reason(overtaking) == (409, "past_deadline")
    assert "may yet win" in overtaking[1]["message"]
    site.send([{"type": "bid", **bid("w"), **timely}])
    assert post(address, "/a/bids", bid("w")) == (200, MATCHED)


def test_trace_context_follows_a_command_to_its_events(site):
    patient(site).settings["service.trace_headers"] = "traceparent,tracestate,X-Request-Id"
    site.create(partitions=1).serve()
    address = site.gateway().address
    start(address, "a")
    trace = {"traceparent": PARENT, "tracestate": "a=1,b=2", "x-request-id": "r1"}
    post(address, "/a/bids", bid("w"), {**trace, "x-other": "stays behind"})
    direct = json.dumps({"type": "bid", "auction_id": "a", **bid("x")})
    headers = [
        ("TraceParent", "old"),
        ("TraceParent", PARENT),
        ("tracestate", "x" * 9000),
        ("b3", "1"),
    ]
    produce(site, "a", [(direct, headers)])

    def traces(topic, count):
        found = messages(site, site.settings[topic], count)
        headers = [dict(message.headers() or []) for message in found]
        return [
            {name: value.decode() for name, value in one.items() if "bidmatch." not in name}
            for one in headers
        ]

    assert traces("topics.input", 3) == [{}, {}, trace]
    # The opening and the sample cause four events, and each win a decision and a payment.
    assert traces("topics.output", 8) == [{}] * 4 + [trace] * 2 + [{"TraceParent": PARENT}] * 2


def test_the_demos_own_curl_lines_reach_a_payment(tmp_path):
    printed = tmp_path / "printed"
    with printed.open("w") as stdout:
        demo = subprocess.Popen([BINARY, "demo", "--listen", "127.0.0.1:0"], stdout=stdout)

    def invited():
        assert demo.poll() is None
        return "Ctrl-C" in printed.read_text()

    def curl(line):
        line += " --silent --noproxy '*' --retry 20"
        output = subprocess.run(line, shell=True, capture_output=True, text=True, check=True)
        return json.loads(output.stdout.splitlines()[-1])

    try:
        eventually(invited, "the demo's lines")
        answers = [curl(line) for line in re.findall("^curl .*", printed.read_text(), re.MULTILINE)]
        outcomes = [answer["outcome"] for answer in answers]
        assert outcomes == ["opened", "sampled", "matched", "paid", "amended", "closed"]
        assert answers[3]["amount_minor"] == answers[2]["amount_minor"] >= 900
        demo.send_signal(signal.SIGINT)
        assert demo.wait(120) == 0
    finally:
        demo.kill()
