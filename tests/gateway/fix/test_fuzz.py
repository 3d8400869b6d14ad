"""Hostile fields through the session, the application and the real engine, in one process."""

import os
import random
from collections import Counter

import pytest

from slackwater.gateway.fix.blotter import FixBlotter
from slackwater.gateway.fix.inbound import read_message
from slackwater.messages import Flush, Quote
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator
from slackwater.times import TAPE_START_NS
from tests.gateway.fix.harness import Harness, whole_state
from tests.gateway.fix.wire import fields_of, order, split, timestamp, without_trailer, wrap

NOW_NS = TAPE_START_NS
TAGS = [1, 7, 11, 16, 18, 36, 38, 40, 41, 44, 47, 54, 55, 58, 59, 65, 78, 79, 95, 96, 110, 111]
TAGS += [112, 114, 123, 126, 211, 354, 355, 7928, 8020, 9416, 9500, 9700, 999, 167, 555]
VALUES = ["", "0", "1", "2", "3", "5", "6", "100", "-1", "-0", ".", "-", "1.", ".5", "10.01", "N"]
VALUES += ["Y", "P", "M", "R", "T", "d", "o", "j", "u f", " ", "G1D", "--", "\xb2", "\xff\x00", "="]
VALUES += [
    "9" * 18,
    "9" * 19,
    "9" * 64,
    "x" * 400,
    timestamp(0),
    "99991231-23:59:60",
    "00000101-00:00:00",
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("FIX_SEEDS", "2"))))
def test_every_request_gets_one_answer_and_the_stored_orders_are_those_open(seed):
    rng, harness = random.Random(seed), Harness()
    session, blotter = harness.session, harness.blotter
    restored, exchange = FixBlotter(), Simulator()
    exchange.run([Quote("ZIEXT", "XNGS", 9_990_000, 100, 10_020_000, 100, time=NOW_NS)])
    asked, answered, ids = Counter(), Counter(), ["none"]

    def message(msg_type, body):
        header = f"35={msg_type}|34={session.numbers.next_in}|49=A|52={timestamp()}|56=IEXG|"
        return read_message(without_trailer(wrap(header + body)))

    def settle():
        requests = harness.take_requests()
        for request in requests:
            request.user = "A"
        harness.entry.publish(encode(exchange.run([*requests, Flush()])), NOW_NS)
        restored.restore(harness.take_change())

    for step in range(2_500):
        if not session.is_connected:
            session.log_on(message("A", "98=0|108=0|"), NOW_NS)
        msg_type = rng.choice("DDDDDDFFFGGGG01245AH")
        plain = order(step, rng.choice("12"), rng.choice([100, 300]), f"10.0{rng.randrange(2)}")
        fields = fields_of(plain) if msg_type in "DFGH" else {}
        if msg_type in "DH" and rng.random() < 0.2:
            fields[11] = rng.choice(ids[-6:])
        if msg_type in "FG":
            fields[41] = rng.choice(ids[-6:])
            del fields[54]
        fields |= {rng.choice(TAGS): rng.choice(VALUES) for _ in range(rng.randrange(3))}
        if inbound := message(msg_type, "".join(f"{k}={v}|" for k, v in fields.items())):
            if msg_type in "DFG" and inbound.reject is None:
                asked[fields[11].replace("\x00", "?")] += 1
                ids.append(fields[11])
            session.receive(inbound, NOW_NS)
        if rng.random() < 0.4:
            settle()
    settle()

    assert split(harness.session.outbox.take_messages())[1] == b""
    for sent in harness.stored:
        report = fields_of(sent.body.replace("\x01", "|"))
        if sent.msg_type == "9" or (
            report.get(150, "?") in "0458" and report[11] != report.get(41) and report[20] == "0"
        ):
            answered[report[11]] += 1
        if sent.msg_type == "8" and report[39] not in "48":
            assert int(report[38]) == int(report[14]) + int(report[151])
    assert answered == asked
    assert whole_state(restored).closed_orders == whole_state(blotter).closed_orders
    assert sorted_orders(restored) == sorted_orders(blotter)
    assert len(blotter.orders) == exchange.engine.open_orders() > 0
    assert all(restored.find_any(each.cl_ord_id).id == each.id for each in blotter.orders.values())


def sorted_orders(blotter):
    return sorted(whole_state(blotter).orders, key=lambda state: state.id)
