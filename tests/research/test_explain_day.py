"""`explain` on Post Only, auctions, pauses, fees, risk controls and breaks."""
# ruff: noqa: E501

import pytest

from slackwater.events import Accepted, Trade
from slackwater.messages import BreakTrade, Flush, Order, SetUser
from slackwater.prices import DOLLAR
from slackwater.research.explain import explain
from slackwater.research.explain.narrator import Narrator
from slackwater.research.simulator import Simulator
from slackwater.tape import parse_fields
from tests.research.test_explain import MANUAL, WIDE, Script
from tests.research.test_explain_as_member import told
from tests.shards.days import DayWriter

LISTED = "symbol listed=true prev_close=10.00 @09:00:00"
OPEN = "clock 09:30:01"
MIDDAY = "symbol listed=true prev_close=10.00"
LIFTED = f"{MIDDAY}; status halted=true; status halted=false"
PAUSED = "settings compute_limits=true; symbol listed=true prev_close=10.00; x buys 100 at 8.00; away 8.90 9.00; clock 10:00:20"
STEPPED = f"{WIDE}; x buys 100 at 10.00 d_limit follow_up={{}}; flag instability bid on; flag instability bid off; clock 10:00:01"
CASES = [
    (f"{WIDE}; x buys 100 kind=market_peg offset=-0.03", "rests", "10.07: the NBO plus its offset", "11.190(b)"),
    ("away 10.00 -; x buys 100 kind=market_peg", "parked", "the other side of the NBBO", "11.190(b)"),
    (f"{WIDE}; s sells 100 at 10.05; x buys 100 at 10.05 post_only=slide", "active", "10.04: a cent below its limit, as it is Post Only", "11.190(b)(20)"),
    (f"{WIDE}; s sells 100 at 10.05; x buys 100 at 10.05 post_only=slide", "rests", "10.04: one tick below a displayed sell", "11.190(b)(20)"),
    (f"{WIDE}; x buys 100 at 10.10 post_only=cancel", "canceled", "Post Only", "11.190(b)(20)"),
    ("x buys 100 at 10.00 ioc post_only=slide", "rejected", "bad_post_only", "11.190(b)(20)"),
    (f"{WIDE}; h sells 100 at 10.05 hidden; x buys 100 at 10.05 post_only=slide", "trade", "to an order with Trade Now", "11.190(b)(21)"),
    (f"{WIDE}; x sells 100 midpoint_peg trade_now=true; b buys 100 at 10.05 post_only=slide", "trade", "by Trade Now", "11.190(b)(21)"),
    (f"{WIDE}; x sells 100 midpoint_peg; b buys 100 at 10.05 post_only=slide", "passed_over", "does not have Trade Now", "11.190(b)(21)"),
    (STEPPED.format("cancel"), "follow_up", "behind the NBB of 10.00", "11.190(b)(7)"),
    (STEPPED.format("cancel"), "canceled", "still behind the quote", "11.190(b)(7)"),
    (STEPPED.format("reprice"), "restated", "follows the quote to 10.00", "11.190(b)(7)"),
    ("x buys 100 at 10.00 tif=close", "rejected", "not_listed", "11.350(a)"),
    (f"{MIDDAY}; x buys 100 midpoint_peg tif=close", "rejected", "an auction order is", "11.350(a)"),
    (f"{LISTED}; x buys 100 market tif=open", "queued", "the opening auction", "11.350(c)"),
    (f"{LISTED}; x buys 100 market tif=open; cancel x @09:29:00", "cancel_rejected", "locked_in", "11.350(a)"),
    (f"{LISTED}; x buys 100 market tif=open; s sells 60 at 10.02 tif=open; {OPEN}", "auction", "first, as a market order", "11.350(c)"),
    (f"{LISTED}; x buys 100 market tif=open; s sells 60 at 10.02 tif=open; {OPEN}", "behind", "40 of its shares", "11.350(c)"),
    (f"{LISTED}; x buys 100 market tif=open; {OPEN}", "canceled", "the opening auction left them", "11.350(c)"),
    (f"{MIDDAY}; x buys 100 at 10.00; s sells 100 market tif=close; clock 16:00:01", "trade", "in the closing auction", "11.350(d)"),
    (f"{MIDDAY}; x buys 100 at 10.00 hidden min_qty=100; clock 16:00:01", "auction", "no minimum", "11.350(d)"),
    (f"{MIDDAY}; x buys 100 at 10.00 tif=close; user x blocked=true @15:55:00", "locked_in", "waits for its auction", "11.350(a)"),
    (f"{LIFTED}; x buys 100 at 10.00", "queued", "the halt auction", "11.350(e)"),
    (f"{LIFTED}; x buys 100 market; clock 10:05:30", "extended", "10:06:01, as market orders would be left", "11.350(e)"),
    (PAUSED, "paused", "until a volatility auction", "11.280"),
    (f"{PAUSED}; clock 10:06:00", "auction", "Nothing trades", "11.350(f)"),
    ("settings fees=iex; s sells 100 at 10.00; x buys 100 at 10.00", "fee", "A fee of $0.30, under the code TL: removed displayed", "15.110"),
    ("settings fees=iex; x sells 100 at 10.00; b buys 100 at 10.00", "fee", "A rebate of $0.14", "15.110"),
    (f"settings fees=iex; {WIDE}; x buys 100 at 10.10 routable", "fee", "$0.31: the away venue's", "15.110"),
    ("user x max_qty=50; x buys 100 at 10.00", "rejected", "max_qty", "11.380"),
    ("user x max_gross=1200; x buys 200 at 10.00; s sells 100 at 10.00; clock 10:00:01", "risk", "$1000.00, has reached 70%", "11.380"),
    ("user x max_net=900; x buys 200 at 10.00; s sells 100 at 10.00; clock 10:00:01", "canceled", "risk control", "11.380"),
    ("settings fees=iex; x sells 100 at 10.00; b buys 100 at 10.00; break trade_id=1 @10:01:00", "broken", "100 at 10.00. The shares do not reopen. A rebate of $0.14 is reversed", "11.270"),
]  # fmt: skip


@pytest.mark.parametrize(("lines", "what", "words", "rule"), CASES)
def test_the_reason_and_its_rule(lines, what, words, rule):
    remarks = [step.remark for step in explain(Script(lines).messages, "x").steps]
    found = [remark for remark in remarks if remark.what == what]
    assert [(words in remark.text, remark.rule) for remark in found][-1:] == [(True, rule)], remarks
    assert f"`{what}`" in MANUAL


@pytest.mark.parametrize(
    ("before", "secret", "after"),
    [
        (WIDE, "h sells 100 midpoint_peg", "x buys 100 at 10.05 post_only=slide"),
        (LISTED, "h buys 900 at 9.50 tif=open", f"x buys 100 at 10.00 tif=open; {OPEN}"),
        (
            f"{LISTED}; s sells 100 at 10.00 tif=open; a buys 100 at 10.00 tif=open",
            "h buys 900 at 9.90 hidden sys",
            f"x buys 100 at 10.00 tif=open; {OPEN}",
        ),
        (
            f"{LISTED}; {WIDE}; status short_restricted=true",
            "h buys 100 at 9.80 tif=open; g sells 100 at 10.50 tif=open",
            f"x shorts 100 at 9.70 tif=open; {OPEN}",
        ),
    ],
)
def test_a_member_is_told_nothing_of_orders_that_did_not_trade(before, secret, after):
    messages = Script(f"{before}; {secret}; {after}").messages
    without = [message for message in messages if getattr(message, "id", "") not in ("h", "g")]
    assert told(messages, "x", None) == told(without, "x", None)


@pytest.mark.parametrize("seed", range(2))
def test_tracing_a_whole_day_changes_nothing_and_tells_every_fill(seed):
    tape = DayWriter(seed).tape(12)
    messages = [*map(parse_fields, [tape[0] | {"fees": "iex"}, *tape[1:]]), Flush()]
    expected = Simulator().run(messages)
    trades = [event for event in expected if isinstance(event, Trade)]
    accepted = [event for event in expected if isinstance(event, Accepted)]
    for order in accepted[:: len(accepted) // 4 + 1]:
        narrator = Narrator(order.id, order.user)
        assert Simulator(tracer=narrator).run(messages) == expected
        narrator.end_batch(expected)
        remarks = [step.remark for step in narrator.finish(expected[-1].time)[0].steps]
        fills = sum(order.id in (trade.buy, trade.sell) for trade in trades)
        assert sum(remark.what == "trade" for remark in remarks) == fills
        assert all(f"| {remark.rule} |" in MANUAL for remark in remarks if remark.rule)


def test_one_symbols_story_has_the_breach_that_another_caused_and_its_break():
    messages = Script("x buys 200 at 10.00; s sells 100 at 10.00").messages
    later = messages[-1].time + 10**9
    messages += [
        SetUser("x", time=later, max_gross=1500 * DOLLAR),
        Order("XYZ", "s2", "sell", 100, 10 * DOLLAR, "s", later),
        Order("XYZ", "y", "buy", 100, 10 * DOLLAR, "x", later),
        BreakTrade("ABC", 1, later + 10**9),
    ]
    story = explain(messages, "x", symbols={"ABC"})
    assert [step.remark.what for step in story.steps][-3:] == ["risk", "canceled", "broken"]
    assert story == explain(messages, "x")
