"""Every event, reason and trade condition has its FIX form, and none depends on a text."""

from typing import get_args

import msgspec
import pytest

from slackwater import BreakTrade, Exchange, Order, SetUser
from slackwater.events import (
    Accepted,
    Canceled,
    CancelRejected,
    Event,
    Rejected,
    Replaced,
    Restated,
    Trade,
)
from slackwater.gateway.fix import executions
from slackwater.gateway.fix.instructions import FixReason
from slackwater.gateway.fix.stored_state import SessionChange
from slackwater.gateway.ingress import DECODING_REASONS, IngressReason
from slackwater.records.reader import RecordReader
from slackwater.records.writer import encode
from slackwater.rejections import REJECTIONS
from slackwater.times import HOUR, TAPE_START_NS
from tests.gateway.fix.harness import Harness
from tests.gateway.fix.wire import check, order
from tests.gateway.support import assert_covers, codes_of, sample
from tests.structs import by_owner

SOURCE = "gateway/fix/executions.py"


def liquidity_of(trade, side):
    record = RecordReader(encode([trade]))
    record.next()
    fields = executions.trade_fields(record, side == "buy", trade.buy_user == trade.sell_user)
    return fields.decode().removeprefix("30=IEXG\x01382=1\x01375=IEXG\x01")


def test_every_reason_code_has_an_ord_rej_reason():
    codes = {code for code, _ in REJECTIONS.values()} | DECODING_REASONS
    codes |= {*get_args(IngressReason), *get_args(FixReason)}
    assert_covers(executions.ORD_REJ_REASONS, codes, f"ORD_REJ_REASONS in {SOURCE}")


@pytest.mark.parametrize(
    ("table", "kind", "name"),
    [
        ("CANCEL_ANSWERS_REQUEST", Canceled, "reason"),
        ("RESTATEMENT_REASONS", Restated, "reason"),
    ],
)
def test_every_code_of_an_event_is_mapped(table, kind, name):
    assert_covers(getattr(executions, table), codes_of(kind, name), f"{table} in {SOURCE}")


def test_every_event_that_a_member_gets_is_handled_and_any_other_is_an_error():
    for event in map(sample, get_args(Event)):
        if by_owner([event]):
            Harness().publish(event)
        else:
            with pytest.raises(AssertionError, match=r"add it to OrderEntry\.publish"):
                Harness().publish(event)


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
    harness.ask("D", order("a", more=tags))
    [request] = harness.take_requests()
    harness = harness.restarted()
    harness.publish(Rejected(request.symbol, 1, "a", "A", request.reason, text))
    assert [report[103] for report in harness.sent] == [code]


@pytest.mark.parametrize(
    ("conditions", "maker", "taker"),
    [
        (("displayed", "iso"), "851=1|9730=ML|", "851=2|9730=TL|"),
        (("discretion", "recheck"), "851=1|9730=MI|", "851=9|9730=TI|"),
        (("unstable", "retail", "provider"), "851=1|9730=MIA|", "851=2|9730=TIQR|"),
        (("displayed", "trade_now"), "851=1|9730=ML|", "851=2|9730=TLW|"),
    ],
)
def test_liquidity_indicators(conditions, maker, taker):
    trade = sample(Trade, taker="buy", buy_user="A", sell_user="", conditions=conditions)
    found = [liquidity_of(trade, side).replace("\x01", "|") for side in ("sell", "buy")]
    assert found == [maker, taker]


ACCEPTED = Accepted("ZIEXT", 1, "a", "A", "buy", 100, 10_000_000)


@pytest.mark.parametrize(
    ("answer", "state"),
    [(ACCEPTED, "39=0|151=100"), (Rejected("ZIEXT", 1, "a", "A", "halted", ""), "39=8|151=0")],
)
def test_a_duplicate_waits_for_the_first_orders_answer_even_over_a_restart(answer, state):
    harness = Harness()
    harness.ask("D", order("a"))
    harness.ask("D", order("a", 2, 900))
    assert harness.sent == []
    harness = harness.restarted()
    harness.publish(answer)
    first, duplicate = harness.sent
    check(duplicate, f"11=a|150=8|103=6|37={first[37]}|38=100|54=1|{state}")


def test_a_status_shows_what_is_pending():
    harness = Harness()
    harness.ask("D", order("a"))
    harness.ask("H", "11=a|55=ZIEXT|54=1|")
    check(harness.sent[-1], "20=3|39=A|150=A|151=100")
    harness.publish(ACCEPTED)
    harness.ask("G", "11=b|41=a|38=200|")
    harness.ask("H", "11=b|55=ZIEXT|54=1|")
    check(harness.sent[-1], "39=E|11=b|41=a|38=100")


@pytest.mark.parametrize("reused", ["first", "second"])
def test_a_status_never_shows_an_earlier_days_order_under_todays_id(reused):
    harness = Harness()
    harness.ask("D", order(reused))
    harness.publish(Rejected("ZIEXT", 1, reused, "A", "halted", ""))
    harness.entry.exchange_ns = TAPE_START_NS + 24 * HOUR
    harness.ask("D", order("first"))
    harness.publish(Accepted("ZIEXT", 1, "first", "A", "buy", 100, 10**7))
    for old, new in (("first", "second"), ("second", "third")):
        harness.ask("G", f"11={new}|41={old}|38=200|")
        harness.publish(Replaced("ZIEXT", 1, "first", "A", 200, 10**7))
    harness.ask("F", "11=last|41=third|")
    harness.publish(Canceled("ZIEXT", 1, "first", "A", 200, "user"))
    harness.ask("H", f"11={reused}|55=ZIEXT|54=1|")
    check(harness.sent[-1], "20=3|37=NONE|103=5")


def stored_by_02e9900(orders=(), closed=()):
    harness = Harness()
    stored = msgspec.msgpack.encode(["A", [1], [], [], orders, [], closed])
    harness.blotter.restore(msgspec.msgpack.decode(stored, type=SessionChange))
    return harness


@pytest.mark.parametrize("spelling", ["55=BRK B|", "55=BRK.B|", "55=BRK|65=B|", ""])
def test_an_old_order_under_another_spelling_is_canceled_on_its_own_book(spelling):
    echoed = "59=6|55=BRK B|54=1|40=2|".replace("|", "\x01")
    unechoed = "126=20260105-20:00:00|7928=G1|".replace("|", "\x01")
    old = ["a", "BRK B", "1-1", "a", echoed, unechoed, "", "", 100, 10**7, None, None, "0", 0, 0]
    harness = stored_by_02e9900([old])
    harness.ask("F", f"11=c|41=a|{spelling}")
    assert [request.symbol for request in harness.take_requests()] == ["BRK B"]
    harness.publish(Canceled("BRK B", 1, "a", "A", 100, "user"))
    check(harness.sent[0], "150=4|11=c|55=BRK B|126=20260105-20:00:00|7928=")


def test_the_status_of_an_old_closed_order_invents_no_quantities():
    harness = stored_by_02e9900(closed=[["a", "1-1", "2"]])
    harness.ask("H", "11=a|55=ZIEXT|54=1|")
    assert "OrdStatus 2" in check(harness.sent[0], "372=H|379=a|14=")[58]


@pytest.mark.parametrize(
    ("tags", "named"),
    [
        *((f"18=i|11=a{character}b", "(11)") for character in '@,"'),
        ("18=", "(18)"),
        ("18=i|59=3|111=0", "(111)"),
        ("18=i|59=6|126=20260106-05:00:00", "(126)"),
        ("18=i|59=6|126=20260106-04:59:59|111=0", None),
    ],
)
def test_strict_mode_refuses_what_iex_refuses(tags, named):
    for strict in (False, True):
        harness = Harness(strict=strict)
        harness.ask("D", order("a", more=tags))
        texts = [getattr(request, "text", "") for request in harness.take_requests()]
        [text] = texts + [report[58] for report in harness.sent]
        assert named in text if strict and named else text == ""


def test_strict_mode_refuses_a_bar_in_the_id_of_a_cancel():
    harness = Harness(strict=True)
    harness.ask("F", "41=a|11=c~d|", bar="~")
    assert harness.sent[0][58].startswith("bad_id: ClOrdID (11)")


@pytest.mark.parametrize(("seller", "code"), [("ann", "MLS"), ("bob", "MLS"), ("cy", "ML")])
def test_a_trade_within_one_firm_has_the_suffix_s(seller, code):
    *_, trade = Exchange().send(
        SetUser("ann", "firm"),
        SetUser("bob", "firm"),
        Order("ABC", "b", "buy", 100, 10_000_000, "ann"),
        Order("ABC", "s", "sell", 100, 10_000_000, seller),
    )
    (seen,) = by_owner([trade])["ann"]
    assert liquidity_of(seen, "buy") == f"851=1\x019730={code}\x01"


@pytest.mark.parametrize(("reason", "code"), [("risk", 3), ("locked_in", 4), ("locked_out", 4)])
def test_a_risk_rejection_and_a_late_auction_order(reason, code):
    harness = Harness()
    harness.ask("D", order("a"))
    harness.publish(Rejected("ZIEXT", 1, "a", "A", reason, ""))
    check(harness.sent[0], f"150=8|103={code}")


def test_a_cancel_after_lock_in_is_too_late_and_leaves_the_order_open():
    harness = Harness()
    harness.ask("D", order("a", more="59=7"))
    harness.publish(ACCEPTED)
    harness.ask("F", "11=b|41=a|")
    harness.publish(CancelRejected("ZIEXT", 1, "a", "A", "locked_in", "", "cancel"))
    check(harness.sent[-1], "102=0|39=0|434=1")


def filled_twice(harness):
    """Fills A's order in two trades, with fees, and returns A's events of their breaks."""
    exchange = Exchange(fees=True)
    harness.ask("D", order("a", more="1=ACCT|65=B|50=DESK"))
    [own] = harness.take_requests()
    own.user = "A"
    sells = [Order("ZIEXT.B", str(qty), "sell", qty, 10**7, "B") for qty in (1, 99)]
    for event in by_owner(exchange.send(own, *sells))["A"]:
        harness.publish(event)
    return by_owner(exchange.send(BreakTrade("ZIEXT.B", 1), BreakTrade("ZIEXT.B", 2)))["A"]


def test_a_break_repeats_its_fill_even_over_a_restart():
    harness = Harness(trade_breaks=["A"])
    first, _ = filled_twice(harness)
    fill = check(harness.sent[1], "32=1|9730=ML|12=-0.0014|13=3")
    harness = harness.restarted()
    harness.publish(first)
    [broken] = harness.sent
    assert harness.types == ["UCC"]
    repeated = {
        tag: fill[tag] for tag in (1, 11, 12, 13, 31, 32, 37, 54, 55, 57, 65, 375, 382, 9730)
    }
    times = {42: fill[60], 60: "20260105-15:00:00.003"}
    assert broken == repeated | times | {17: broken[17], 19: fill[17], 20: "1"}


def test_only_the_sessions_that_ask_are_told_of_a_break():
    harness, copy = Harness(), Harness()
    harness.entry.break_copies.append(copy.session)
    harness.publish(filled_twice(harness)[1])
    assert (set(harness.types), copy.types) == ({"8"}, ["UCC"])
    check(copy.sent[0], f"19={harness.sent[2][17]}|32=99|109=A|57=")


def test_the_break_of_a_forgotten_fill_is_still_reported():
    harness = Harness(trade_breaks=["A"])
    harness.blotter.max_fills = 1
    harness.publish(filled_twice(harness)[0])
    check(harness.sent[-1], "19=NONE|37=NONE|11=a|55=ZIEXT.B|54=1|32=1|31=10.00|42=")
