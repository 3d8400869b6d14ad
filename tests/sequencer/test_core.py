import random
from typing import get_args

import pytest
from msgspec.structs import replace

from slackwater.messages import (
    Cancel,
    Clock,
    Flush,
    Message,
    Order,
    Quote,
    Request,
    SetSettings,
)
from slackwater.records.reader import RecordReader
from slackwater.records.writer import encode
from slackwater.sequencer.ids import UsedIds
from slackwater.settings import Settings
from slackwater.times import HOUR, MICROSECOND
from slackwater.times import TAPE_START_NS as START
from tests.gateway.support import sample
from tests.structs import Sequencer


def us(microseconds):
    return START + microseconds * MICROSECOND


def order(id, at, user="u", symbol="ABC"):
    return Order(symbol, id, "buy", 100, 10_000_000, user, us(at))


def quote(at, symbol="ABC"):
    return Quote(symbol, "XNYS", time=us(at))


def story(inputs):
    return [
        (getattr(m, "reason", None) or getattr(m, "id", "quote"), (m.time - START) // MICROSECOND)
        for m in inputs
    ]


def test_quotes_pass_a_waiting_order_and_win_a_tie():
    inputs = Sequencer().admit([order("a", 0), quote(349), quote(350), quote(351)])
    assert story(inputs) == [("quote", 349), ("quote", 350), ("a", 350), ("quote", 351)]
    assert [m.seq for m in inputs if isinstance(m, Quote)] == [1, 2, 4]


@pytest.mark.parametrize("kind", get_args(Message))
def test_every_request_waits_in_the_speed_bump_and_nothing_else_does(kind):
    sequencer = Sequencer()
    sequencer.admit([sample(kind, time=START)])
    waits = bool(sequencer.waiting)
    assert waits == (kind in get_args(Request)), "`Request` and _OTHER_REQUESTS must agree"


def test_a_flush_releases_all_and_moves_the_clock_no_further():
    sequencer = Sequencer()
    assert sequencer.admit([order("a", 0), Cancel("ABC", "a", "u", us(10))]) == []
    assert story(sequencer.admit([Flush()])) == [("a", 350), ("a", 360)]
    assert story(sequencer.admit([quote(20)])) == [("quote", 360)]


def test_time_passing_releases_an_order():
    sequencer = Sequencer()
    assert sequencer.admit([order("a", 0)], us(350)) == []
    assert story(sequencer.admit([], us(351))) == [("a", 350)]


def test_an_id_is_unique_for_its_user_and_day_across_symbols():
    tomorrow = 24 * HOUR // MICROSECOND
    tape = [order("a", 0), order("a", 1, symbol="XYZ"), order("a", 2, "v"), order("a", tomorrow)]
    names = [name for name, _ in story(Sequencer().admit([*tape, Flush()]))]
    assert names == ["a", "duplicate_id", "a", "a"]


def test_symbols_are_limited_and_spelled_in_ascii():
    sequencer = Sequencer()
    tape = [SetSettings({"max_symbols": 1}, us(0)), order("a", 0, symbol="É"), order("b", 0)]
    inputs = sequencer.admit([*tape, order("c", 0, symbol="XYZ"), quote(0, "XYZ"), Flush()])
    assert [name for name, _ in story(inputs[1:])] == ["bad_symbol", "b", "too_many_symbols"]
    assert [(p.index, p.reason) for p in sequencer.take_left_out()] == [(4, "too_many_symbols")]


def test_a_tape_with_one_user_may_list_every_symbol():
    sequencer = Sequencer(settings=Settings(max_symbols=100))
    sequencer.admit([order(str(n), 0, symbol=f"S{n}") for n in range(120)])
    assert len(sequencer.symbols) == 100


def test_the_symbol_limit_starts_afresh_each_day():
    sequencer, tomorrow = Sequencer(), 24 * HOUR // MICROSECOND
    sequencer.admit([SetSettings({"max_symbols": 1}, us(0)), quote(0), quote(tomorrow, "XYZ")])
    assert (sequencer.left_out, sequencer.symbols) == ([], {"XYZ"})


@pytest.mark.parametrize("first", [quote(0), order("a", 0)])
def test_settings_are_final_once_trading_starts(first):
    sequencer = Sequencer()
    same, other = SetSettings({"speed_bump_us": 350}), SetSettings({"speed_bump_us": 0})
    sequencer.admit([replace(first), same, other])
    assert [(p.index, p.reason) for p in sequencer.take_left_out()] == [(2, "too_late")]
    assert sequencer.settings.speed_bump_us == 350


def test_the_speed_bump_holds_a_bounded_number():
    sequencer = Sequencer()
    sequencer.core.max_waiting = 100
    assert len(sequencer.admit([Cancel("ABC", "a", "u", START)] * 101)) == 100
    assert [m.time for m in sequencer.waiting] == [us(700)]


@pytest.mark.parametrize("seed", range(5))
def test_cuts_and_restarts_do_not_change_the_stream(seed):
    rng = random.Random(seed)
    times = sorted(rng.randrange(400) * 50 for _ in range(600))
    makers = (quote, lambda at: order(str(rng.randrange(200)), at), lambda at: Clock(us(at)))
    tape = [*(rng.choice(makers)(at) for at in times), Flush()]
    whole = Sequencer().admit([replace(m) for m in tape])

    sequencer, stored, pieces = Sequencer(UsedIds(7, True)), b"", []
    while tape:
        cut = rng.randint(1, 20)
        pieces += sequencer.admit(tape[:cut])
        del tape[:cut]
        state, stored = sequencer.snapshot(), stored + sequencer.ids.take_fresh()
        sequencer = Sequencer(UsedIds(7, True))
        sequencer.restore(state)
        sequencer.ids.load(stored)
    assert pieces == whole


def add(ids, user, id):
    record = RecordReader(encode([Cancel("A", id, user)]))
    record.next()
    return ids.add(record)


@pytest.mark.parametrize("prefixes", [("",), ("", "b"), ("1234567-",), ("é", "x" * 14)])
def test_used_ids_agree_with_a_set(prefixes):
    rng, ids, seen = random.Random(1), UsedIds(2**59), set()
    for count in range(1, 8_000):
        number = count if rng.random() < 0.997 else rng.choice((count - 1, rng.randrange(count)))
        pair = rng.choice(("a", "ab", "\U0001f600")), f"{rng.choice(prefixes)}{number}"
        assert add(ids, *pair) == (pair not in seen)
        seen.add(pair)
    assert not any(add(ids, *pair) for pair in seen)
    assert add(ids, "x", "yz") and add(ids, "xy", "z") and not ids.add_ascii("x", b"yz")


def test_a_fingerprint_is_stored_so_every_build_and_release_must_give_the_same():
    ids = UsedIds(2**59 + 7, remember=True)
    add(ids, "ann", "order-1")
    assert int.from_bytes(ids.take_fresh(), "little") == 2756072058036559141
