"""What the cluster relies on: cuts, snapshots and other symbols change nothing."""

import gc
import random
import tracemalloc
from collections import defaultdict

import msgspec
import pytest

from slackwater import events, feed
from slackwater.cores import State
from slackwater.errors import InputError
from slackwater.messages import Cancel, Clock, Order, Quote, Replace, SetSettings, ShowBook
from slackwater.prices import CENT, DOLLAR
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator
from slackwater.research.synthetic import generate
from slackwater.shards.prefetching import is_worthwhile
from slackwater.shards.state import VERSION
from slackwater.times import HOUR, NEVER, TAPE_START_NS
from tests.reference.running import sequence
from tests.reference.tapes import random_tape
from tests.shards.days import DayWriter
from tests.structs import Engine, Flag

SEEDS = range(1000, 1024)
NOW = TAPE_START_NS


def calls(seed, chance, tape=None):
    """A random tape as arguments of `process`, cut after an input with this chance."""
    inputs, flags, end_ns = sequence(tape or random_tape(seed))
    rng = random.Random(seed)
    batch, due = [], []

    def take_flags(time_ns, seq):
        while flags and (flags[0].seq == seq if flags[0].seq else flags[0].signal.time <= time_ns):
            due.append(flags.pop(0))

    for message, following in zip(inputs, [*inputs[1:], Clock(end_ns)], strict=True):
        batch.append(message)
        take_flags(message.time, getattr(message, "seq", None))
        if rng.random() < chance:
            until_ns = rng.choice([message.time, rng.randint(message.time, following.time)])
            take_flags(until_ns, None)
            yield batch, due, until_ns
            batch, due = [], []
    yield batch, due + flags, end_ns


def by_symbol(records):
    grouped = defaultdict(list)
    for record in records:
        grouped[record.symbol].append(record)
    return dict(grouped)


def outcome(batches, between=lambda engine: engine):
    engine, all_events, items = Engine(publish=True), [], []
    for batch in batches:
        engine.process(*batch)
        all_events += engine.events
        items += engine.feed
        engine.events, engine.feed = [], []
        engine = between(engine)
    return by_symbol(all_events), by_symbol(items), engine.snapshot()


@pytest.mark.parametrize("seed", SEEDS)
def test_how_the_stream_is_cut_changes_nothing(seed):
    assert outcome(calls(seed, 0.5)) == outcome(calls(seed, 0))


@pytest.mark.parametrize("seed", [0, 1])
def test_nor_does_it_in_days_of_auctions_with_idle_days_between(seed):
    tape = DayWriter(seed).tape(10, days=2)
    cut, whole = outcome(calls(seed, 1, tape)), outcome(calls(seed, 0, tape))
    for _, items, _ in (cut, whole):
        del items[""]  # the notices of sessions, which a long run of idle days may leave out
    assert cut == whole


@pytest.mark.parametrize("seed", SEEDS)
def test_a_restored_engine_has_the_same_state_and_future(seed):
    def restart(engine):
        state = engine.snapshot()
        restored = Engine.restore(state, publish=True)
        assert restored.snapshot() == state
        assert restored.open_orders() == engine.open_orders()
        assert (restored.events, restored.feed) == ([], [])
        return restored

    assert outcome(calls(seed, 0.1), restart) == outcome(calls(seed, 0))


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_a_symbol_does_not_depend_on_the_others(seed):
    ((inputs, flags, end_ns),) = calls(seed, 0)
    all_events, items, state = outcome([(inputs, flags, end_ns)])
    for symbol in state.symbols:
        own_inputs = [m for m in inputs if getattr(m, "symbol", symbol) == symbol]
        own_flags = [flag for flag in flags if flag.signal.symbol == symbol]
        own_events, own_items, own_state = outcome([(own_inputs, own_flags, end_ns)])
        assert own_events.get(symbol) == all_events.get(symbol)
        assert own_items[symbol] == items[symbol]
        assert own_state == State(state.common, {symbol: state.symbols[symbol]})


@pytest.mark.parametrize("seed", SEEDS)
def test_the_feed_rebuilds_the_displayed_book(seed):
    engine = Engine(publish=True)
    levels, tops, prints = defaultdict(dict), defaultdict(lambda: (0, 0, 0, 0)), []
    for inputs, flags, until_ns in calls(seed, 0.3):
        engine.process(inputs, flags, until_ns)
        for item in engine.feed:
            if isinstance(item, feed.Level):
                assert levels[item.symbol].pop((item.side, item.price), 0) != item.qty
                levels[item.symbol] |= {(item.side, item.price): item.qty} if item.qty else {}
            elif isinstance(item, feed.Top):
                tops[item.symbol] = (item.bid, item.bid_size, item.ask, item.ask_size)
        prints = [(p.trade_id, p.price, p.qty) for p in engine.feed if isinstance(p, feed.Print)]
        trades = [e for e in engine.events if isinstance(e, events.Trade)]
        assert prints == [(trade.trade_id, trade.price, trade.qty) for trade in trades]
        assert all(item.last for item in [i for i in engine.feed if type(i) is feed.Level][-1:])
        engine.events, engine.feed = [], []
        engine.process([ShowBook(symbol, until_ns) for symbol in engine.books], [], until_ns)
        assert engine.feed == []
        for book in engine.events:
            shown = defaultdict(int)
            for side, entries in (("bid", book.bids), ("ask", book.asks)):
                for entry in filter(lambda entry: entry.displayed, entries):
                    shown[side, entry.price] += entry.qty
            quote = msgspec.structs.astuple(book.quote) if book.quote else (None,) * 4
            assert levels[book.symbol] == shown
            assert tops[book.symbol] == tuple(field or 0 for field in quote)
        engine.events = []


def test_publishing_changes_no_event_and_is_off_by_default():
    engine = Engine()
    ((inputs, flags, end_ns),) = calls(SEEDS[0], 0)
    engine.process(inputs, flags, end_ns)
    assert engine.feed == []
    assert by_symbol(engine.events) == outcome([(inputs, flags, end_ns)])[0]


def test_the_feed_of_a_first_order_and_its_fill():
    engine = Engine(publish=True)
    buy = Order("ABC", "a", "buy", 150, 10 * DOLLAR, time=NOW)
    hidden = Order("ABC", "h", "buy", 500, 10 * DOLLAR, time=NOW, max_floor=0)
    sell = Order("ABC", "s", "sell", 60, 10 * DOLLAR, time=NOW)
    engine.process([buy, hidden, sell], [], NOW + 6 * HOUR)
    assert engine.feed == [
        feed.Phase("", NOW, "regular"),
        feed.Listing("ABC", NOW, 100, 0),
        feed.Level("ABC", NOW, "bid", 10 * DOLLAR, 150, True),
        feed.Top("ABC", NOW, 10 * DOLLAR, 100, 0, 0, 50),
        feed.Print("ABC", NOW, 10 * DOLLAR, 60, 1, odd_lot=True),
        feed.Level("ABC", NOW, "bid", 10 * DOLLAR, 90, True),
        feed.Top("ABC", NOW, 0, 0, 0, 0),
        feed.Phase("", NOW + 6 * HOUR, "post_market"),
        feed.Level("ABC", NOW + 6 * HOUR, "bid", 10 * DOLLAR, 0, True),
    ]


def test_an_engine_with_no_symbols_still_announces_the_sessions():
    engine = Engine(publish=True)
    assert engine.next_timer_ns() == NEVER
    engine.process([], [], NOW)
    assert engine.next_timer_ns() == NOW + 6 * HOUR
    engine.process([], [], NOW + 14 * HOUR)
    phases = [(item.phase, item.new_day) for item in engine.feed]
    assert phases == [
        ("regular", False),
        ("post_market", False),
        ("closed", False),
        ("closed", True),
    ]


def test_a_request_for_an_unknown_symbol_is_answered_and_makes_no_book():
    engine = Engine(publish=True)
    engine.process([Cancel("ZZZ", "a", "u", NOW), Replace("ZZZ", "a", 5, None, "u", NOW)], [], NOW)
    answers = [(event.request, event.reason) for event in engine.events]
    assert answers == [("cancel", "unknown_order"), ("replace", "unknown_order")]
    assert engine.snapshot().symbols == {}


def test_a_flag_whose_cause_never_comes_stops_the_engine():
    signal = events.Signal("ABC", NOW, "instability", "bid", True, ())
    with pytest.raises(AssertionError, match="without its cause"):
        Engine().process([], [Flag(7, signal)], NOW)


def test_a_snapshot_that_is_damaged_or_of_another_format_is_refused():
    engine = Engine()
    engine.process([Order("ABC", "a", "buy", 100, DOLLAR, time=NOW)], [], NOW)
    state = engine.snapshot()
    fields = msgspec.msgpack.decode(state.symbols["ABC"])
    later = msgspec.msgpack.encode([VERSION + 1, *fields[1:]])
    for data, complaint in ((later, "has format 2"), (state.symbols["ABC"][:-3], "damaged")):
        with pytest.raises(InputError, match=complaint):
            Engine.restore(State(state.common, {"ABC": data}))


def varied_order(number):
    """Each has its own user, price and expiry."""
    terms = [{}, {"max_floor": 0}, {"kind": "offset_peg", "offset": -CENT * (number % 50)}][
        number % 3
    ]
    price = DOLLAR + CENT * (number % 800)
    expires = NOW + HOUR + number
    return Order(
        "ABC", f"id-{number}", "buy", 300, price, f"user-{number}", NOW, "gtt",
        expires=expires, **terms,
    )  # fmt: skip


def held_bytes(run):
    """What stays allocated of the things that `run` makes, while its result lives."""
    gc.collect()
    tracemalloc.start()
    try:
        kept = run()
        gc.collect()
        return tracemalloc.get_traced_memory()[0], kept
    finally:
        tracemalloc.stop()


def test_memory_follows_the_open_orders():
    def churn():
        engine = Engine()
        limit = SetSettings({"max_open_orders": 1}, NOW)
        engine.process([limit, Quote("ABC", "XCIS", 20 * DOLLAR, 100, 0, 0, NOW)], [], NOW)
        engine.process([Order("ABC", "stays", "buy", 1, DOLLAR, time=NOW)], [], NOW)
        for order in map(varied_order, range(4_000)):
            engine.process([order, Cancel("ABC", order.id, order.user, NOW)], [], NOW)
            assert [type(event) for event in engine.events[-2:]] == [
                events.Accepted,
                events.Canceled,
            ]
            engine.events = []
        return engine

    # The bounded caches of instructions outlive an engine, and one may fill or regrow in any run.
    held, engine = min((held_bytes(churn) for _ in range(4)), key=lambda run: run[0])
    assert engine.open_orders() == 1
    assert held < 200_000


def test_an_engine_that_is_dropped_frees_its_orders():
    def fill_and_drop():
        Engine().process([varied_order(number) for number in range(4_000)], [], NOW)

    assert held_bytes(fill_and_drop)[0] < 200_000


def test_reading_ahead_in_many_books_changes_no_event():
    messages = list(generate(3_000, symbols=250, resting=1_000))
    whole, singly = Simulator(), Simulator()
    events = whole.run(messages[:1_000]) + whole.run(messages[1_000:])
    assert is_worthwhile(encode(messages[1_000:]), whole.engine.books)
    assert events == [event for message in messages for event in singly.run([message])]
