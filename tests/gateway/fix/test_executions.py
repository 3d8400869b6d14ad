"""Every event, reason and trade condition has its FIX form, and none depends on a text."""

from typing import get_args

import msgspec
import pytest

from slackwater.events import Canceled, Event, Rejected, Restated, Trade
from slackwater.gateway.fix import executions
from slackwater.gateway.fix.blotter import ClOrdIds, FixBlotter
from slackwater.gateway.fix.inbound import read_message
from slackwater.gateway.fix.instructions import FixReason
from slackwater.gateway.fix.order_entry import OrderEntry
from slackwater.gateway.fix.stored_state import SessionChange, SessionCounters
from slackwater.gateway.ingress import DECODING_REASONS, IngressReason
from slackwater.gateway.routing import EventTotals, by_owner
from slackwater.rejections import REJECTIONS
from tests.gateway.fix.wire import fields_of, order, timestamp, wrap
from tests.gateway.support import assert_covers, codes_of, sample

SOURCE = "gateway/fix/executions.py"


class Harness:
    """One user's order entry, with the bodies that it has sent."""

    def __init__(self):
        self.blotter, self.sent = FixBlotter(), []
        self.entry = OrderEntry("A", SessionCounters(1), self.blotter, ClOrdIds(0))
        self.entry.sender = self

    def send(self, msg_type, body, now_ns):
        self.sent.append(fields_of(body.replace("\x01", "|")))

    def restarted(self):
        self.blotter.put_changes(change := SessionChange("A", SessionCounters(1)))
        after = Harness()
        stored = msgspec.msgpack.encode(change)
        after.blotter.restore(msgspec.msgpack.decode(stored, type=SessionChange))
        return after


def test_every_reason_code_has_an_ord_rej_reason():
    codes = {code for code, _ in REJECTIONS.values()} | DECODING_REASONS
    codes |= {*get_args(IngressReason), *get_args(FixReason)}
    assert_covers(executions.ORD_REJ_REASONS, codes, f"ORD_REJ_REASONS in {SOURCE}")


@pytest.mark.parametrize(
    ("table", "kind", "name"),
    [
        ("CANCEL_ANSWERS_REQUEST", Canceled, "reason"),
        ("RESTATEMENT_REASONS", Restated, "reason"),
        ("LIQUIDITY_SUFFIXES", Trade, "conditions"),
    ],
)
def test_every_code_of_an_event_is_mapped(table, kind, name):
    assert_covers(getattr(executions, table), codes_of(kind, name), f"{table} in {SOURCE}")


def test_every_event_that_a_member_gets_is_handled_and_any_other_is_an_error():
    for event in map(sample, get_args(Event)):
        if by_owner([event], EventTotals()):
            Harness().entry.publish([event], 1)
        else:
            with pytest.raises(AssertionError, match=r"add it to OrderEntry\.publish"):
                Harness().entry.publish([event], 1)


@pytest.mark.parametrize(
    ("tags", "text", "code"),
    [
        ("38=10000001", "reworded", "3"),
        ("38=" + "9" * 30, "reworded", "3"),
        ("44=1000001", "reworded", "3"),
        ("38=0", "is over the limit", "0"),
        ("44=-1", "is over the limit", "0"),
    ],
)
def test_tag_103_ignores_the_text_and_survives_a_restart(tags, text, code):
    harness = Harness()
    header = f"35=D|34=1|49=A|52={timestamp()}|56=IEXG|"
    harness.entry.receive(read_message(wrap(header + order("a", more=tags))[:-8].decode()), 1)
    [request] = harness.entry.requests
    harness = harness.restarted()
    harness.entry.publish([Rejected(request.symbol, 1, "a", "A", request.reason, text)], 1)
    assert [report[103] for report in harness.sent] == [code]


@pytest.mark.parametrize(
    ("conditions", "maker", "taker"),
    [
        (("displayed", "iso"), "851=1|9730=ML|", "851=2|9730=TL|"),
        (("discretion", "recheck"), "851=1|9730=MI|", "851=9|9730=TI|"),
        (("unstable", "retail", "provider"), "851=1|9730=MIA|", "851=2|9730=TIQR|"),
    ],
)
def test_liquidity_indicators(conditions, maker, taker):
    trade = sample(Trade, taker="buy", conditions=conditions)
    found = [executions.liquidity_of(trade, side).replace("\x01", "|") for side in ("sell", "buy")]
    assert found == [maker, taker]
