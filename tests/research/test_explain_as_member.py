"""A member learns nothing of others' non-displayed shares that have not traded."""

import random
from collections import Counter

import pytest

from slackwater.events import Accepted, Rejected, Routed, Trade
from slackwater.research.explain import explain
from slackwater.research.simulator import Simulator
from slackwater.tape import parse_fields
from tests.reference.tapes import PEGS, random_tape
from tests.research.test_explain import WIDE, Script
from tests.structs import by_owner

MEMBER = "ann"
SEEDS = range(3000, 3025)


def told(messages, id, user=MEMBER):
    story = explain(messages, id, user, as_member=True)
    return story.as_json(), list(story.lines())


@pytest.mark.parametrize(
    "probe",
    [
        "fok",
        "ioc min_qty=200",
        "ioc min_qty=200 min_qty_method=aon_remaining",
        "hidden min_qty=200",
    ],
)
@pytest.mark.parametrize("hidden", ["100 at 10.04 hidden", "900 midpoint_peg min_qty=900"])
def test_an_order_that_cannot_fill_is_told_the_same_at_every_price(probe, hidden):
    for cents in range(1, 10):
        lines = f"{WIDE}; h sells {hidden}; x buys 200 at 10.0{cents} {probe}"
        lines += "; z buys 100 at 9.00 hidden"
        without = [m for m in Script(lines).messages if getattr(m, "id", "x") == "x"]
        assert told(Script(lines).messages, "x", None) == told(without, "x", None)


def test_a_recheck_does_not_name_the_price_of_an_order_that_it_passes_over():
    lines = f"{WIDE}; h sells 100 midpoint_peg provider; x buys 200 at 10.07 hidden min_qty=200"
    lines += "; a sells 100 at 10.02 hidden; b sells 100 at 10.02 hidden"
    assert "limit of 10.05" in "".join(explain(Script(lines).messages, "x").lines())
    without = [m for m in Script(lines).messages if getattr(m, "id", "") != "h"]
    assert told(Script(lines).messages, "x", None) == told(without, "x", None)


def test_a_rejection_shows_the_nbbo_of_its_time_whatever_comes_next():
    for between in ("", "h sells 100 at 10.04 hidden;"):
        lines = f"{WIDE}; x buys 0 at 10.00; {between} away 10.02 10.08"
        (step,) = told(Script(lines).messages, "x", None)[0]["steps"]
        assert step["nbbo"] == {"bid": "10.00", "ask": "10.10"}


def messages_of(tape):
    return [parse_fields(line) for line in tape]


def events_of(tape):
    return [event for batch in Simulator().play(messages_of(tape)) for event in batch]


def reports_of(events):
    """The member's reports. Their places in this list are their numbers."""
    return by_owner(events).get(MEMBER, [])


def without_hidden_shares(tape, events):
    """Drops others' hidden orders that never traded, and the reserve shares of such orders."""
    traded = {(e.user, e.id) for e in events if isinstance(e, Routed)}
    for trade in (event for event in events if isinstance(event, Trade)):
        traded |= {(trade.buy_user, trade.buy), (trade.sell_user, trade.sell)}
    uses = Counter(
        (line.get("user"), line.get("id")) for line in tape if line["type"] in ("order", "replace")
    )
    entered = Counter((line["user"], line["id"]) for line in tape if line["type"] == "order")
    accepted = {(event.user, event.id) for event in events if isinstance(event, Accepted)}
    kept, dropped = [], set()
    for line in tape:
        name = (line.get("user"), line.get("id"))
        if (
            line["type"] == "order"
            and name[0] != MEMBER
            and name in accepted - traded
            and entered[name] == 1
        ):
            if line.get("max_floor") == 0 or line.get("kind") in PEGS:
                dropped.add(name)
            elif uses[name] == 1 and line.get("max_floor") and not line.get("display_range"):
                line = line | {"qty": min(line["qty"], line["max_floor"])}
        if name not in dropped:
            kept.append(line)
    return kept


def without_the_rule_books_exceptions(tape):
    """Keeps minimums only where they cannot rest or stop at an order; no AIQ, and no opening."""
    kept = []
    for line in tape:
        left_out = {"min_qty_method", "aiq_group", "aiq"}
        if line.get("tif") != "ioc":
            left_out.add("min_qty")
        kept.append({key: value for key, value in line.items() if key not in left_out})
    return [kept[0] | {"schedule": "always", "max_open_orders": 1000}, *kept[1:]]


def assert_told_the_same(tape, bare, reports, seed):
    ids = sorted({event.id for event in reports if isinstance(event, Accepted | Rejected)})
    for id in random.Random(seed).sample(ids, min(len(ids), 6)):
        assert told(messages_of(tape), id) == told(messages_of(bare), id), (seed, id)


def test_reports_and_explanations_are_the_same_without_hidden_shares():
    changed = 0
    for seed in SEEDS:
        tape = without_the_rule_books_exceptions(random_tape(seed, 120))
        events = events_of(tape)
        bare = without_hidden_shares(tape, events)
        changed += bare != tape
        assert reports_of(events_of(bare)) == reports_of(events), seed
        assert_told_the_same(tape, bare, reports_of(events), seed)
    assert changed > 0.8 * len(SEEDS)


def test_with_every_rule_an_explanation_adds_nothing_to_the_reports_and_the_feed():
    compared = 0
    for seed in SEEDS:
        tape = random_tape(seed, 120)
        events = events_of(tape)
        bare = without_hidden_shares(tape, events)
        seen = [
            (reports_of(each), feed_of(lines))
            for each, lines in ((events, tape), (events_of(bare), bare))
        ]
        if bare != tape and seen[0] == seen[1]:
            compared += 1
            assert_told_the_same(tape, bare, reports_of(events), seed)
    assert compared > len(SEEDS) / 2


def feed_of(tape):
    exchange = Simulator(publish=True)
    exchange.run(messages_of(tape))
    exchange.finish()
    return exchange.take_feed()
