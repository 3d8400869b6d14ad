"""One sentence of the manual a test, with the expected flags worked out from that sentence."""

import msgspec
import pytest

from slackwater.cores import State
from slackwater.errors import InputError, SlackwaterError
from slackwater.messages import Quote, SetSettings, SetSignal, SetSymbol
from slackwater.prices import parse_price
from slackwater.schedule import session_at
from slackwater.settings import Settings
from slackwater.times import HOUR, MICROSECOND, NEVER, SECOND, format_time, parse_time
from tests.structs import Signals

TEN = parse_time("10:00:00")


def q(us, venue, bid, ask, bid_size=1000, ask_size=1000):
    time = TEN + us * MICROSECOND
    return Quote("ABC", venue, parse_price(bid), bid_size, parse_price(ask), ask_size, time, 1)


def hand(us, kind, on):
    return SetSignal("ABC", kind, "bid", on, TEN + us * MICROSECOND, 1)


def us_at(text):
    return (parse_time(text) - TEN) // MICROSECOND


def run(kind, *inputs, until_ns=None, **settings):
    """The flags of one kind, as (microseconds after ten, side, on, rules)."""
    inputs = [SetSettings(settings, inputs[0].time), *inputs]
    flags = Signals().process(inputs, until_ns or inputs[-1].time + SECOND)
    return [
        ((s.time - TEN) // MICROSECOND, s.side, s.on, " ".join(s.rules))
        for s in (flag.signal for flag in flags)
        if s.kind == kind
    ]


def three_bids():
    return [q(0, venue, "20.00", "20.01") for venue in ("BATS", "EDGX", "XNYS")]


def test_two_departures_within_a_millisecond_make_the_bid_unstable():
    first = q(5000, "BATS", "19.99", "20.01")
    assert run("instability", *three_bids(), first, q(5999, "EDGX", "19.99", "20.01")) == [
        (5999, "bid", True, "DB1 DB2 DB3 DB4"),
        (7999, "bid", False, ""),
    ]
    late = run("instability", *three_bids(), first, q(6000, "EDGX", "19.99", "20.01"))
    assert late[0] == (6000, "bid", True, "DB3 DB4")


def test_a_rule_that_keeps_being_wrong_falls_silent():
    inputs = [q(0, "XNYS", "20.00", "20.01", 5000, 5000)]
    for turn in range(1, 20):
        inputs += [q(turn * 10_000, "BATS", "20.00", 0), q(turn * 10_000 + 1, "BATS", 0, 0)]
    # 0.5 * 0.94 ** 8 is 0.305, and 0.5 * 0.94 ** 9 is 0.286.
    assert sum(on for _, _, on, _ in run("instability", *inputs)) == 9


@pytest.mark.parametrize(("gap_us", "fires"), [(999_999, True), (1_000_000, False)])
def test_a_right_prediction_under_a_second_old_lifts_the_value(gap_us, fires):
    falls = [q(0, "XNYS", "20.00", "20.09"), q(1, "XNYS", "19.99", "20.09")]
    flags = run("instability", *falls, q(1 + gap_us, "XNYS", "19.98", "20.09"))
    assert flags[:1] == ([(1 + gap_us, "bid", True, "FB2")] if fires else [])


def test_a_side_that_appears_has_not_fallen_or_grown():
    assert run("instability", q(0, "XNYS", "20.00", 0), q(1, "BATS", 0, "20.00", 0, 5000)) == []


def test_only_the_last_128_updates_count():
    inputs = [q(0, "XNYS", "20.00", "20.05"), q(1, "XNYS", "20.00", "20.05", 900)]
    inputs += [q(10 + n, "BATS", "19.00", "21.00", 100 + n) for n in range(128)]
    assert run("imbalance", *inputs) == [(1, "bid", True, "OFI"), (137, "bid", False, "")]


def test_an_update_counts_again_when_the_spread_widens():
    assert run(
        "imbalance",
        q(0, "XNYS", "20.00", "20.02", 9000, 9000),
        q(1, "BATS", 0, "20.01", 0, 9000),
        q(200_000, "XNYS", "20.00", "20.02", 20_000, 9000),
        q(250_000, "BATS", 0, 0),
        narrow_skew=9,
        wide_skew=9,
        wide_flow_lots=100,
    ) == [
        (1, "bid", True, "OFI"),
        (10_001, "bid", False, ""),
        (200_000, "ask", True, "OFI"),
        (210_000, "ask", False, ""),
        (250_000, "ask", True, "OFI"),
        (300_000, "ask", False, ""),
    ]


def test_skew_must_exceed_its_threshold_in_the_base_given():
    settings = {"skew_log_base": 10, "narrow_skew": 1}
    assert run("imbalance", q(0, "XNYS", "20.00", "20.01", 100, 1000), **settings) == []
    assert run("imbalance", q(0, "XNYS", "20.00", "20.01", 100, 1001), **settings) == [
        (0, "bid", True, "BS")
    ]


def test_a_side_under_a_round_lot_is_no_quote():
    small = q(0, "XNYS", "20.00", "20.01", 40, 40)
    assert run("imbalance", small) == []
    assert run("imbalance", SetSymbol("ABC", 40, time=TEN), small) == [
        (0, "bid", True, "MS"),
        (0, "ask", True, "MS"),
    ]


def test_pre_market_quotes_are_remembered_and_flags_end_with_the_session():
    early, first = us_at("09:00:00"), us_at("09:30:00")
    inputs = [q(early, "XNYS", "5.00", "5.01", 100, 100), q(first, "BATS", "4.00", 0)]
    assert run("imbalance", *inputs, until_ns=TEN + 48 * HOUR) == [
        (first, "bid", True, "MS"),
        (first, "ask", True, "MS"),
        (us_at("16:00:00"), "bid", False, ""),
        (us_at("16:00:00"), "ask", False, ""),
    ]


def test_quotes_lapse_at_midnight():
    midnight = 14 * HOUR // MICROSECOND
    inputs = [q(0, "XNYS", "5.00", "50.00", 100, 100), q(midnight + 1, "BATS", "4.00", 0)]
    assert run("imbalance", *inputs, schedule="always") == [
        (0, "bid", True, "MS"),
        (midnight, "bid", False, ""),
    ]


def test_a_held_flag_outlasts_the_computed_one_and_works_with_the_signals_off():
    crumble = [q(5000, "BATS", "19.99", "20.01"), q(5001, "EDGX", "19.99", "20.01")]
    inputs = [*three_bids(), hand(1, "instability", True), hand(2, "instability", True), *crumble]
    inputs.append(hand(9000, "instability", False))
    by_hand = [(1, "bid", True, ""), (2, "bid", True, ""), (9000, "bid", False, "")]
    assert run("instability", *inputs, signals=False) == by_hand
    assert run("instability", *inputs) == sorted([*by_hand, (5001, "bid", True, "DB1 DB2 DB3 DB4")])


def test_switching_off_by_hand_leaves_a_computed_flag_on():
    inputs = [hand(0, "imbalance", True), q(1, "XNYS", "5.00", "50.00", 100, 100)]
    assert run("imbalance", *inputs, hand(2, "imbalance", False)) == [(0, "bid", True, "")]


def test_a_held_flag_and_a_round_lot_survive_a_change_of_settings():
    signals = Signals()
    signals.process([SetSymbol("ABC", 10, time=TEN), hand(0, "instability", True)], TEN)
    later = [SetSettings({"seed": 1}, TEN), hand(0, "instability", False)]
    flags = signals.process([*later, q(0, "XNYS", "20.00", "200.00", 10, 10)], TEN)
    assert [(f.signal.kind, f.signal.on) for f in flags] == [
        ("instability", False),
        ("imbalance", True),
    ]


def test_with_no_symbols_there_is_no_timer():
    assert Signals().next_timer_ns() == NEVER


def test_a_snapshot_of_another_version_is_refused():
    with pytest.raises(SlackwaterError, match="version 2"):
        Signals.restore(State(msgspec.msgpack.encode({"version": 2}), {}))


@pytest.mark.parametrize(
    "values",
    [
        {"instability_us": 0},
        {"wide_lookback_us": 0},
        {"lookback_updates": 0},
        {"skew_log_base": 1},
        {"skew_log_base": "ten"},
        {"activation_decay": float("nan")},
        {"db1_threshold": "nan"},
        {"db1_threshold": 1.5},
        {"signal_venues": "XNYS"},
    ],
)
def test_a_setting_out_of_range_is_named(values):
    with pytest.raises(InputError, match=next(iter(values))):
        Settings().changed(values)


def test_a_decimal_setting_may_be_a_string():
    assert Settings().changed({"narrow_skew": "0.4", "skew_log_base": "e"}) == Settings()


@pytest.mark.parametrize(
    ("time", "phase", "end"),
    [
        ("2026-03-08T01:00:00", "closed", "2026-03-08T08:00:00.000000000-04:00"),
        ("2026-01-05T08:00:00", "pre_market", "2026-01-05T09:30:00.000000000-05:00"),
        ("2026-01-05T15:59:59.999999999", "regular", "2026-01-05T16:00:00.000000000-05:00"),
        ("2026-01-05T16:00:00", "post_market", "2026-01-05T17:00:00.000000000-05:00"),
        ("2026-01-05T17:00:00", "closed", "2026-01-06T00:00:00.000000000-05:00"),
    ],
)
def test_the_calendar(time, phase, end):
    session = session_at(parse_time(time), "us-equities")
    assert (session.phase, format_time(session.end_ns)) == (phase, end)
