"""The scenarios that reject and delay requests, and what every scenario has in common."""

import random
import re
from typing import get_args

import pytest

from slackwater import Cancel, CancelAll, Clock, Exchange, Flush, InputError, Order, Replace
from slackwater import Scenario as S
from slackwater.messages import ScenarioKind, SetUser
from slackwater.research.explain import explain
from slackwater.research.simulator import Simulator
from slackwater.research.studies.markouts import MarkoutRun
from slackwater.sequencer.scenarios import MAX_SCENARIOS
from slackwater.tape import format_message, parse_fields, parse_message
from slackwater.times import MICROSECOND
from slackwater.times import TAPE_START_NS as START
from tests.reference.tapes import Writer
from tests.sequencer.support import with_scenarios
from tests.structs import Sequencer
from tests.support import ROOT


def us(microseconds):
    return START + microseconds * MICROSECOND


def order(id, at=0, user="ann", symbol="ABC"):
    return Order(symbol, id, "buy", 100, 10_000_000, user, us(at))


def delay(**fields):
    return S("delay", "ann", what="requests", time=START, **fields)


def hold(at=0):
    return S("hold", "ann", what="requests", time=us(at))


def answers(*messages):
    """Each event's id, and its reason or type."""
    exchange = Exchange()
    events = [*exchange.send(*messages), *exchange.flush()]
    return " ".join(f"{e.id}:{getattr(e, 'reason', e.__struct_config__.tag)}" for e in events)


def arrivals(*messages, sequencer=None):
    """When each request went into the speed bump, in microseconds."""
    inputs = (sequencer or Sequencer()).admit([*messages, Clock(us(10**7))])
    return [(m.id, (m.time - START) // MICROSECOND - 350) for m in inputs if hasattr(m, "id")]


def test_the_next_requests_of_a_user_are_rejected_and_use_up_no_id():
    reject = S("reject", "ann", time=START, count=2, reason="halted")
    tape = [order("a"), order("b", user="bob"), Cancel("ABC", "a", "ann", START), order("a")]
    assert answers(reject, *tape) == "a:halted b:accepted a:halted a:accepted"


def test_a_request_counts_toward_the_oldest_scenario_that_matches_it():
    rejects = [
        S("reject", time=START, request="replace", reason="first"),
        S("reject", symbol="XYZ", time=START, reason="second"),
        S("reject", symbol="XYZ", time=START),
    ]
    replace = Replace("ABC", "a", 50, user="ann", time=START)
    tape = [order("a"), replace, *(order(id, symbol="XYZ") for id in "bcd"), replace]
    expected = "a:accepted a:first b:second c:scenario d:accepted a:replaced"
    assert answers(*rejects, *tape) == expected


def test_a_users_own_symbols_replace_everyones_until_cleared():
    tape = [
        S("only_symbols", time=START, symbols=("ABC",)),
        S("only_symbols", "bob", time=START, symbols=("XYZ",)),
        *(order("a"), order("b", symbol="XYZ"), order("c", 0, "bob"), order("d", 0, "bob", "XYZ")),
        S("clear", "bob", time=START),
        *(order("e", 0, "bob"), order("f", 0, "bob", "XYZ")),
    ]
    expected = "a:accepted b:unknown_symbol c:unknown_symbol d:accepted e:accepted f:unknown_symbol"
    assert answers(*tape) == expected


def test_no_scenario_touches_a_historical_user():
    scenarios = [hold(), S("reject", time=START), S("fill", time=START)]
    assert answers(SetUser("ann", time=START, historical=True), *scenarios, order("a")) == (
        "a:accepted"
    )


def test_others_overtake_a_delayed_user_and_a_flush_does_not_hurry_it():
    tape = [delay(delay_us=1000), order("a", 0), order("b", 10, "bob"), Flush(), order("c", 500)]
    assert arrivals(*tape) == [("b", 10), ("a", 1000), ("c", 1500)]


def test_a_spike_holds_up_the_requests_behind_it():
    orders = [order(id, at) for id, at in zip("abcd", (0, 100, 200, 9000), strict=True)]
    spiking = delay(delay_us=5, spike_us=1000, spike_every=2)
    assert arrivals(spiking, *orders) == [("a", 5), ("b", 1105), ("c", 1105), ("d", 10_005)]


def test_a_seed_fixes_the_random_delays():
    def delays(seed):
        orders = [order(str(n), 1000 * n) for n in range(200)]
        return [at % 1000 for _, at in arrivals(delay(delay_us=7, jitter_us=3, seed=seed), *orders)]

    assert delays(1) == delays(1) != delays(2)
    assert set(delays(1)) == {7, 8, 9, 10}


def test_a_delay_with_no_time_ends_the_last_and_keeps_the_order():
    tape = [delay(delay_us=100), order("a"), delay(), order("b", 1), order("c", 200)]
    assert arrivals(*tape) == [("a", 100), ("b", 100), ("c", 200)]


def test_held_requests_go_when_released_one_by_one_or_all():
    tape = [delay(delay_us=50), order("a"), hold(1), order("b", 2), order("c", 3)]
    assert arrivals(*tape) == []
    tape += [S("release", "ann", time=us(100), count=1), order("d", 150)]
    assert arrivals(*tape) == [("a", 100)]
    assert arrivals(*tape, S("release", "ann", time=us(160), what="reports")) == [("a", 100)]
    for kind, last in (("release", 350), ("clear", 300)):
        found = arrivals(*tape, S(kind, "ann", time=us(200)), order("e", 300))
        assert found == [("a", 100), ("b", 200), ("c", 200), ("d", 200), ("e", last)]


def test_a_mass_cancel_waits_behind_the_orders_that_it_must_cancel():
    exchange = Exchange()
    assert exchange.send(hold(), order("a"), CancelAll("ann", reason="disconnect")) == []
    accepted, canceled = exchange.send(S("release", "ann"))
    assert (accepted.id, canceled.id, canceled.reason) == ("a", "a", "disconnect")


def test_a_full_line_sends_its_oldest_on():
    sequencer = Sequencer()
    sequencer.scenarios.delays.max_waiting = 2
    orders = [order(id, at) for at, id in enumerate("abcd")]
    assert arrivals(hold(), *orders, sequencer=sequencer) == [("a", 2), ("b", 3)]


def test_one_scenario_too_many_is_refused_and_changes_nothing():
    exchange = Exchange()
    exchange.send(*(S("hold", f"u{n}", what="reports") for n in range(MAX_SCENARIOS)))
    with pytest.raises(InputError, match="1000 scenarios are in force"):
        exchange.send(S("reject"))
    exchange.send(S("hold", "u1", what="reports"), S("release", "u2"), S("reject", "bob"))
    assert [type(event).__name__ for event in exchange.send(order("a"), Flush())] == ["Accepted"]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({}, "kind"),
        ({"kind": "stall"}, "kind"),
        ({"kind": "hold", "what": "reports"}, "user"),
        ({"kind": "hold", "user": "ann"}, "what"),
        ({"kind": "hold", "user": "ann", "what": "orders"}, "what"),
        ({"kind": "fill", "count": 1}, "count"),
        ({"kind": "fill", "parts": []}, "parts"),
        ({"kind": "fill", "parts": [100, 0]}, "parts"),
        ({"kind": "fill", "price": "ten"}, "price"),
        ({"kind": "fill", "delay_us": -1}, "delay_us"),
        ({"kind": "fill", "delay_ms": 1}, "delay_ms"),
        ({"kind": "reject", "count": 0}, "count"),
        ({"kind": "reject", "reason": "a\x0158=b"}, "reason"),
        ({"kind": "reject", "reason": "unknown_order"}, "reason"),
        ({"kind": "delay", "user": "ann", "what": "reports", "spike_us": 5}, "spike_every"),
        ({"kind": "only_symbols"}, "symbols"),
        ({"kind": "only_symbols", "symbols": ["AAPL", " MSFT"]}, "symbols"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_field_named(fields, named):
    with pytest.raises(InputError, match=f"`{named}"):
        parse_fields({"type": "scenario"} | fields)


@pytest.mark.parametrize("seed", range(4))
def test_how_a_tape_is_cut_into_batches_changes_no_event(seed):
    rng = random.Random(seed)
    lines = with_scenarios(Writer(seed).tape(200), rng)
    tape = [each for line in lines for each in [parse_fields(line), Flush()][: rng.randint(1, 2)]]
    whole, cut, pieces = Simulator().run(tape), Simulator(), []
    for message in tape:
        pieces += cut.run([message])
    assert pieces == whole
    assert any("scenario" in (e.buy_user, e.sell_user) for e in whole if hasattr(e, "buy_user"))


@pytest.mark.parametrize("seed", range(4))
def test_a_study_that_follows_every_order_from_its_acceptance_follows_scripted_fills(seed):
    lines = with_scenarios(Writer(seed).tape(200), random.Random(seed))
    study = MarkoutRun()
    study.run([*map(parse_fields, lines)])
    study.finish()
    assert "scenario" in study.tally.users


def test_the_manuals_examples_are_scenarios_of_every_kind_and_its_tape_does_as_it_says():
    blocks = re.findall(r"```json\n(.*?)```", (ROOT / "docs/scenarios.md").read_text(), re.S)
    tape, *others = [[parse_message(line) for line in block.splitlines()] for block in blocks]
    scenarios = [message for block in others for message in block]
    assert {scenario.kind for scenario in scenarios} == set(get_args(ScenarioKind))
    timed = [parse_fields({"type": "scenario", "kind": "fill", "price": 9.5, "time": "10:00"})]
    assert [parse_message(format_message(each)) for each in scenarios + timed] == scenarios + timed
    rejected, accepted, _, first, _, second = Exchange().send(*tape)
    assert (rejected.reason, rejected.text, accepted.id) == ("halted", "try again", "2")
    assert (first.qty, second.qty, second.time - first.time) == (100, 200, 5000 * MICROSECOND)


def test_an_explanation_says_what_a_scenario_did():
    tape = [
        delay(delay_us=2000),
        S("fill", time=START, parts=(40,)),
        S("reject", time=START, request="cancel", reason="halted", text="as at a real venue"),
        order("a"),
        order("a", user="bob"),
        Cancel("ABC", "a", "ann", us(5000)),
        Clock(us(9000)),
    ]
    for as_member in (False, True):
        remarks = [step.remark for step in explain(tape, "a", "ann", as_member, ["ABC"]).steps]
        assert [(r.text, r.rule) for r in remarks if "scenario" in r.text] == [
            ("A scenario delayed that order by 2 ms.", ""),
            ("Buys 40 at 10.00, with a scenario's simulated counterparty.", ""),
            (
                "A cancel was rejected (halted): as at a real venue. "
                "A scenario did this: the cancel never reached the book.",
                "",
            ),
            ("A scenario delayed that cancel by 2 ms.", ""),
        ]
    for scenario in (S("reject", reason="halted", text="no"), S("fill"), S("fill", delay_us=9)):
        assert (
            "scenario" in explain([Clock(START), scenario, order("a"), Clock(us(999))], "a").summary
        )
    assert "A scenario delayed" not in "".join(explain(tape, "a", "bob").lines())
    with pytest.raises(InputError, match="a scenario makes it wait"):
        explain([hold(), order("a")], "a")
