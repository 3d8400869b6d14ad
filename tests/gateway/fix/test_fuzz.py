"""Hostile fields through the session, the application and the real engine, in one process."""

import os
import random
from collections import Counter

import msgspec
import pytest

from slackwater.decoding import checked
from slackwater.gateway.fix.blotter import ClOrdIds, FixBlotter
from slackwater.gateway.fix.inbound import read_message
from slackwater.gateway.fix.order_entry import OrderEntry
from slackwater.gateway.fix.session import FixSession
from slackwater.gateway.fix.stored_state import SessionChange, SessionCounters
from slackwater.messages import Flush, Quote
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator
from slackwater.runtime.config import Fix
from slackwater.times import TAPE_START_NS
from tests.gateway.fix.wire import fields_of, order, split, timestamp, wrap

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
    rng, counters = random.Random(seed), SessionCounters(1)
    blotter, restored, exchange = FixBlotter(), FixBlotter(), Simulator()
    entry = OrderEntry("ME", counters, blotter, ClOrdIds(seed), Fix())
    entry.sender = session = FixSession("IEXG", "ME", counters.numbers, entry, 0)
    exchange.run([Quote("ZIEXT", "XNGS", 9_990_000, 100, 10_020_000, 100, time=NOW_NS)])
    asked, answered, ids = Counter(), Counter(), ["none"]

    def message(msg_type, body):
        header = f"35={msg_type}|34={counters.numbers.next_in}|49=ME|52={timestamp()}|56=IEXG|"
        return read_message(wrap(header + body)[:-8].decode("latin-1"))

    def settle():
        requests, records = entry.requests.take()
        assert requests == [checked(request) for request in requests]
        assert records == encode(requests)
        for request in requests:
            request.user = "ME"
        entry.publish(encode(exchange.run([*requests, Flush()])), NOW_NS)
        blotter.put_changes(change := SessionChange("ME", counters))
        restored.restore(msgspec.msgpack.decode(msgspec.msgpack.encode(change), type=SessionChange))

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

    assert split(b"".join(item for item in session.output if type(item) is bytes))[1] == b""
    for sent in session.sent:
        report = fields_of(sent.body.replace("\x01", "|"))
        if sent.msg_type == "9" or (
            report.get(150, "?") in "0458" and report[11] != report.get(41) and report[20] == "0"
        ):
            answered[report[11]] += 1
        if sent.msg_type == "8" and report[39] not in "48":
            assert int(report[38]) == int(report[14]) + int(report[151])
    assert answered == asked
    assert restored.orders == blotter.orders
    assert len(blotter.orders) == exchange.engine.open_orders() > 0
    assert all(restored.find(state.cl_ord_id) == state for state in blotter.orders.values())
