"""The exchange in one process: what it promises, and that it equals a cluster and `simulate`."""

import copy
from decimal import Decimal

import msgspec
import pytest

import slackwater as sw
from slackwater.feed import Level, Listing, Phase, Top
from slackwater.marketdata.readers import read_files
from slackwater.research import exchange as exchange_module
from slackwater.tape import format_events
from slackwater.testing import Cluster
from slackwater.times import MICROSECOND, MILLISECOND, TAPE_START_NS, parse_time
from tests.support import run_cli

TEN = sw.millionths("10.00")
START = TAPE_START_NS


def buy(id, price=TEN, **fields):
    return sw.Order("ABC", id, "buy", 100, price, "ann", **fields)


def kinds(events):
    return [type(event) for event in events]


def by_symbol(records):
    """A cluster may order two symbols' records of one instant differently."""
    return sorted(records, key=lambda record: record.symbol)


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    path = tmp_path_factory.mktemp("exchange") / "tape.jsonl"
    path.write_text(run_cli("generate", "--messages=2000", "--symbols=2", "--mix=full").stdout)
    return path


@pytest.mark.parametrize("settings", [{}, {"speed_bump_us": 0}, {"speed_bump_us": 5000}])
def test_a_request_with_no_time_is_answered_at_once(settings):
    exchange = sw.Exchange(**settings)
    time = START + settings.get("speed_bump_us", 350) * MICROSECOND
    assert exchange.send(buy("1")) == [sw.Accepted("ABC", time, "1", "ann", "buy", 100, TEN)]
    assert exchange.time == START
    events = exchange.send(sw.Cancel("ABC", "1", "ann"), sw.Sale("ABC", TEN))
    assert kinds(events) == [sw.Canceled]


def test_a_request_with_a_time_waits_out_the_speed_bump():
    exchange = sw.Exchange()
    assert exchange.send(buy("1", time=START)) == []
    assert exchange.book("ABC") == sw.Book("ABC", START, [], [], None)
    assert exchange.advance(0.00035) == []  # on a tie, other messages still go first
    assert kinds(exchange.advance(1e-9)) == [sw.Accepted]
    assert exchange.send(buy("2", time=START + MILLISECOND)) == []
    assert [entry.id for entry in exchange.book("ABC").bids] == ["1"]
    assert [event.time for event in exchange.flush()] == [START + 1350 * MICROSECOND]
    assert exchange.flush() == []


def test_timed_messages_give_the_events_of_simulate_however_often_it_is_looked_at(tape):
    messages = list(read_files([tape]))
    originals = copy.deepcopy(messages)
    exchange, events = sw.Exchange(), []
    for number, message in enumerate(messages):
        events += exchange.send(message)
        if number % 10 == 0 and hasattr(message, "symbol"):
            exchange.book(message.symbol)
    events += exchange.flush()
    assert sw.Trade in kinds(events)
    assert format_events(events).decode() == run_cli("simulate", tape).stdout
    assert messages == originals


@pytest.mark.parametrize("speed_bump_us", [350, 2500])
def test_it_gives_the_events_times_and_feed_of_a_cluster(tape, speed_bump_us):
    untimed = [msgspec.structs.replace(message, time=0) for message in read_files([tape])]
    untimed = [message for message in untimed if not isinstance(message, sw.SetSettings)]
    calls = [[*untimed[at : at + 400], buy(f"last-{at}")] for at in range(0, len(untimed), 400)]
    calls += [
        [sw.Order("ABC", "no user", "sell", 100, TEN)],
        [sw.Quote("ABC", "XNGS", TEN, 100, TEN + 20_000, 100)],
        [buy("bad", 10.0), buy("far", time=2**62 - 2**58), sw.Cancel("", "1"), buy("past", time=5)],
        [sw.CancelAll("ann")],
    ]
    exchange = sw.Exchange(speed_bump_us=speed_bump_us)
    config = {"speed_bump_us": speed_bump_us}
    with Cluster(config=config) as cluster, sw.Subscriber(cluster.folder) as subscriber:
        for messages in calls:
            assert by_symbol(exchange.send(*messages)) == by_symbol(cluster.send(*messages))
            assert exchange.time == cluster.time
        assert by_symbol(exchange.advance(0.5)) == by_symbol(cluster.advance(0.5))
        assert by_symbol(exchange.set_time("16:00")) == by_symbol(cluster.set_time("16:00")) != []
        items = exchange.feed()
        assert by_symbol(next(subscriber) for _ in items) == by_symbol(items)
        for symbol, book in subscriber.market.books.items():
            assert exchange.market.book(symbol).picture() == book.picture()


def test_one_message_can_be_sent_to_two_exchanges():
    order = buy("1")
    assert sw.Exchange().send(order) == sw.Exchange().send(order)
    assert order == buy("1")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"price": 10.0}, "bad_price"),
        ({"price": Decimal("10.00")}, "bad_price"),
        ({"qty": 2**70}, "bad_qty"),
        ({"side": "bid"}, "bad_field"),
        ({"id": 7}, "bad_id"),
        ({"symbol": " A"}, "bad_symbol"),
        ({"user": "\ud800"}, "bad_field"),
        ({"time": "10:00"}, "bad_field"),
        ({"kind": object()}, "bad_field"),
    ],
)
def test_a_bad_request_is_rejected(change, reason):
    [event] = sw.Exchange().send(msgspec.structs.replace(buy("1"), **change))
    assert (type(event), event.reason) == (sw.Rejected, reason)


@pytest.mark.parametrize(
    "bad",
    [
        sw.Quote("ABC", "XNGS", -1),
        sw.Sale("ÄBC", TEN),
        sw.Clock(2**62 - 2**58),
        sw.CancelAll(time=2**62 - 2**58),
        sw.SetSettings({"speed_bump": 1}),
        [buy("2")],
        None,
    ],
)
def test_a_malformed_message_stops_the_whole_call(bad):
    exchange = sw.Exchange()
    with pytest.raises(sw.InputError):
        exchange.send(buy("1"), bad)
    assert exchange.send(buy("1")) == sw.Exchange().send(buy("1"))


def test_a_message_that_cannot_be_applied_loses_no_event():
    exchange = sw.Exchange(max_symbols=1)
    with pytest.raises(sw.InputError, match="settings cannot change"):
        exchange.send(buy("1"), sw.SetSettings({"seed": 1}), buy("2"))
    with pytest.raises(sw.InputError, match="the limit is 1 symbols"):
        exchange.send(sw.Sale("XYZ", TEN))
    assert len(exchange.book("ABC").bids) == 2
    assert [event.id for event in exchange.send(buy("3"))] == ["1", "2", "3"]


@pytest.mark.parametrize("settings", [{"speed_bump": 0}, {"speed_bump_us": -1}, {"seed": object()}])
def test_a_bad_setting_is_named(settings):
    with pytest.raises(sw.InputError, match=next(iter(settings))):
        sw.Exchange(**settings)


def test_the_clock_starts_anywhere_and_only_goes_forward():
    exchange = sw.Exchange()
    assert (exchange.flush(), exchange.book("ABC").bids, exchange.feed()) == ([], [], [])
    assert exchange.time == START
    exchange.set_time("07:00")
    assert exchange.send(buy("early"))[0].reason == "market_closed"
    exchange.set_time("15:59:59")
    exchange.send(buy("1"))
    assert exchange.advance(1) == [
        sw.Canceled("ABC", parse_time("16:00"), "1", "ann", 100, "expired")
    ]
    for time in ("15:00", "soon", 0, 1.8e18, None, 2**70):
        with pytest.raises(sw.InputError):
            exchange.set_time(time)
    for seconds in (-1, "1", float("nan"), float("inf"), 1e300, None):
        with pytest.raises(sw.InputError):
            exchange.advance(seconds)
    with pytest.raises(sw.InputError):
        exchange.book("")


def test_the_feed_is_public_and_the_book_is_whole():
    exchange = sw.Exchange()
    exchange.send(buy("shown"), buy("hidden", max_floor=0))
    assert kinds(exchange.feed()) == [Phase, Listing, Level, Top]
    assert exchange.feed() == []
    assert exchange.market.book("ABC").depth("bid") == [(TEN, 100)]
    assert [entry.displayed for entry in exchange.book("ABC").bids] == [True, False]


def test_an_unread_feed_keeps_its_newest_items_and_counts_the_rest(monkeypatch):
    orders = [buy(str(number)) for number in range(20)]
    whole = sw.Exchange()
    whole.send(*orders)
    items = whole.feed()
    monkeypatch.setattr(exchange_module, "MAX_UNREAD_ITEMS", 5)
    exchange = sw.Exchange()
    for order in orders:
        exchange.send(order)
    assert (exchange.feed(), exchange.dropped_items) == (items[-5:], len(items) - 5)
    assert exchange.market.book("ABC").bids == {TEN: 2000}
