"""DEEP+: a book rebuilt from it is the displayed book, and its ids give nothing away."""

import random
from collections import Counter, defaultdict
from functools import partial

import pytest

from slackwater.events import Book
from slackwater.gateway.startup_settings import ConfiguredSettings
from slackwater.market import Market
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.iex.pcap import read_segments
from slackwater.marketdata.iex.receiver import Receiver
from slackwater.marketdata.iex.transport import DEEP_PLUS, decode_segment
from slackwater.messages import Cancel, Clock, Flush, Order, Replace, SetSettings, ShowBook
from slackwater.records.decoder import decode_items
from slackwater.records.merging import join
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator
from slackwater.runtime.config import load_config
from slackwater.shards.engine import Engine
from slackwater.tape import parse_fields
from slackwater.testing import Cluster
from slackwater.times import parse_time
from tests.marketdata.support import (
    free_udp_address,
    full_mix,
    held,
    messages_of,
    order,
    published,
    run,
)
from tests.marketdata.test_listed_day import listed_day
from tests.reference.tapes import HistoryWriter, Writer
from tests.sequencer.support import with_scenarios
from tests.shards.days import DayWriter
from tests.support import run_cli, wait_for

ORDER_MESSAGES = (wire.AddOrder, wire.ModifyOrder, wire.DeleteOrder, wire.OrderExecuted)


class Handler:
    """A feed handler that shares no code with the exchange, and takes nothing on trust."""

    def __init__(self, messages=()):
        self.orders = defaultdict(dict)  # by symbol and id, oldest first: side, price, size
        self.symbols = {}  # by id
        for message in messages:
            self.take(message)

    def take(self, message):
        if type(message) is wire.ClearBook:
            self.orders[message.symbol].clear()
        if type(message) not in ORDER_MESSAGES:
            return
        orders, id = self.orders[message.symbol], message.order_id
        assert self.symbols.setdefault(id, message.symbol) == message.symbol
        if type(message) is wire.AddOrder:
            assert id not in orders
            orders[id] = (chr(message.flags), message.price, message.size)
            return
        side, price, size = orders[id]
        if type(message) is wire.ModifyOrder:
            if message.flags:
                assert (message.price, True) == (price, 0 < message.size < size)
            else:
                del orders[id]
            orders[id] = (side, message.price, message.size)
        elif type(message) is wire.OrderExecuted and message.size != size:
            assert message.size < size
            orders[id] = (side, price, size - message.size)
        else:
            del orders[id]

    def book(self, symbol):
        """Each order's id, price and size: the bids and then the asks, in priority."""
        rows = [(side, price, id, size) for id, (side, price, size) in self.orders[symbol].items()]
        rows.sort(key=lambda row: (row[0] == "5", row[1] if row[0] == "5" else -row[1]))
        return [(id, side, 100 * price, size) for side, price, id, size in rows]


def displayed_orders(book):
    sides = (("8", book.bids), ("5", book.asks))
    return [
        ((entry.user, entry.id), side, entry.price, entry.qty)
        for side, entries in sides
        for entry in entries
        if entry.displayed
    ]


def assert_same_book(handler, book):
    ours, theirs = handler.book(book.symbol), displayed_orders(book)
    assert [row[1:] for row in ours] == [row[1:] for row in theirs]
    return [(mine[0], other[0]) for mine, other in zip(ours, theirs, strict=True)]


def tape_of(seed, length=200):
    """A random tape with DEEP+ on. Some turn it off and on again, and some have scenarios."""
    tape = (HistoryWriter if seed % 6 == 1 else Writer)(seed).tape(length)
    tape[0]["deep_plus"] = True
    if seed % 5 == 0:
        for at, on in ((length // 3, False), (length // 2, True)):
            tape.insert(at, {"type": "settings", "deep_plus": on, "time": tape[at]["time"]})
    if seed % 4 == 2:
        tape = with_scenarios(tape, random.Random(seed))
    return [*map(parse_fields, tape), Flush()]


def steps(tape, restarting=False):
    """After each message: the simulator, market data, and the new feed items and DEEP+ messages."""
    exchange, core = Simulator(publish=True), MarketData()
    for message in tape:
        exchange.run([message])
        items, first = join([exchange.engine.feed.take()]), core.deep_plus.next
        core.publish(items, message.time)
        segments = map(decode_segment, core.deep_plus.segments(first, 2**62, 1, 0))
        yield exchange, core, decode_items(items), messages_of(segments)
        if restarting:
            exchange.engine = Engine.restore(exchange.engine.snapshot(), publish=True)
            state, core = core.snapshot(), MarketData()
            core.restart(state)


def check_every_step(tape):
    """Returns how many messages of each type and flags the tape gave."""
    handler, market, owners, seen = Handler(), Market(), {}, Counter()
    for exchange, core, items, messages in steps(tape):  # noqa: B007
        for message in messages:
            handler.take(message)
            seen[type(message), message.flags] += 1
        for item in items:
            market.apply(item)
        for symbol in {item.symbol for item in items} - {""}:
            if not market.phase.deep_plus:
                assert not handler.orders[symbol]
                continue
            for id, owner in assert_same_book(handler, exchange.show_book(symbol)):
                assert owners.setdefault(id, owner) == owner
            native = [(o.price // 100, o.qty) for o in market.book(symbol).orders.values()]
            assert native == [row[1:] for row in handler.orders[symbol].values()]
    assert {s: b.orders for s, b in core.market.books.items()} == {
        s: b.orders for s, b in market.books.items()
    }
    return seen


def test_a_book_rebuilt_from_deep_plus_is_the_displayed_book_after_every_message():
    seen = sum((check_every_step(tape_of(seed)) for seed in range(12)), Counter())
    wanted = [(wire.AddOrder, ord(side)) for side in "85"] + [(wire.ClearBook, 0)]
    wanted += [(wire.ModifyOrder, 0), (wire.ModifyOrder, 1), (wire.DeleteOrder, 0)]
    wanted += [(wire.OrderExecuted, 0), (wire.Trade, 0)]
    assert [each for each in wanted if not seen[each]] == []


def day_of(seed, per_scene=20):
    tape = DayWriter(seed).tape(per_scene)
    return [*map(parse_fields, [tape[0] | {"deep_plus": True}, *tape[1:]]), Flush()]


def test_so_it_is_through_auctions_pauses_and_the_newer_kinds_of_order():
    run(scripted := listed_day())  # which gives each message its time
    seen = sum(map(check_every_step, [scripted, *map(day_of, range(5))]), Counter())
    wanted = [(wire.Trade, 0x18), (wire.SecurityEvent, ord("C")), (wire.OrderExecuted, 0)]
    wanted += [(wire.TradingStatus, ord(letter)) for letter in "HOP"]
    assert [each for each in wanted if not seen[each]] == []


@pytest.mark.parametrize("make", [partial(tape_of, 0, 120), partial(day_of, 1, 10)])
def test_a_restart_after_every_message_changes_no_message(make):
    straight, restarted = (
        [step[3] for step in steps(make(), restarting)] for restarting in (False, True)
    )
    assert restarted == straight


@pytest.mark.parametrize("make", [partial(tape_of, 5), partial(day_of, 1)])
def test_the_orders_of_a_snapshot_are_the_same_however_seldom_one_is_taken(make):
    items = [item for batch in run(make())[0] for item in batch]
    for stride in (7, 200, len(items)):
        core, market = MarketData(), Market()
        for start in range(0, len(items), stride):
            batch = items[start : start + stride]
            core.publish(encode(batch), batch[-1].time)
            for item in batch:
                market.apply(item)
            for symbol, book in market.books.items():
                assert [*core.market.book(symbol).orders.values()] == [*book.orders.values()]


def test_a_replay_that_publishes_nothing_gives_the_same_snapshot():
    engines = []
    for publish in (True, False):
        exchange = Simulator(publish)
        exchange.run(tape_of(3))
        engines.append(exchange.engine)
    assert engines[0].snapshot() == engines[1].snapshot()


def deep_plus_of(*messages):
    return held(published(run([SetSettings({"deep_plus": True}), *messages])[0]).deep_plus)


def test_it_has_deeps_other_messages_and_each_of_its_trades_once():
    tape = full_mix(600)
    core = published(run([SetSettings({"deep_plus": True}, tape[0].time), *tape])[0])
    trades = [
        wire.Trade(m.flags, m.time, m.symbol, m.size, m.price, m.trade_id)
        if type(m) is wire.OrderExecuted
        else m
        for m in held(core.deep_plus)
        if type(m) not in ORDER_MESSAGES[:3]
    ]
    assert trades == [m for m in held(core.deep) if type(m) not in (wire.BuyLevel, wire.SellLevel)]
    plain = published(run(tape)[0])
    assert (held(plain.tops), held(plain.deep)) == (held(core.tops), held(core.deep))
    assert held(plain.deep_plus) == []


def test_a_reserve_order_keeps_its_id_and_hides_its_reserve():
    messages = deep_plus_of(
        order("A", "r", "sell", 1000, "10", max_floor=200),
        order("A", "b1", "buy", 200, "10", "bob"),
        order("A", "b2", "buy", 150, "10", "bob"),
        Replace("A", "r", 900, user="ann"),
        Replace("A", "r", price=10_010_000, user="ann"),
        Replace("A", "r", 450, user="ann"),
        Cancel("A", "r", "ann"),
    )
    messages = [m for m in messages if type(m) in (*ORDER_MESSAGES, wire.Trade)]
    assert len({m.order_id for m in messages}) == 1
    assert [(type(m), m.flags, getattr(m, "size", 0)) for m in messages] == [
        (wire.AddOrder, ord("5"), 200),
        (wire.OrderExecuted, 0, 200),
        (wire.AddOrder, ord("5"), 200),
        (wire.OrderExecuted, 0, 150),
        (wire.ModifyOrder, 0, 200),
        (wire.ModifyOrder, 0, 200),
        (wire.ModifyOrder, 1, 100),
        (wire.DeleteOrder, 0, 0),
    ]


def test_displayed_shares_in_the_opening_match_are_executed():
    *_, executed, opened = held(
        published(
            run([
                SetSettings({"deep_plus": True}, parse_time("09:00")),
                order("A", "s", "sell", 300, "10", tif="sys"),
                order("A", "b", "buy", 100, "10", "bob"),
                Clock(parse_time("09:31")),
            ])[0]
        ).deep_plus
    )  # fmt: skip
    assert (type(executed), executed.flags, executed.size) == (wire.OrderExecuted, 0x18, 100)
    assert type(opened) is wire.SecurityEvent


def test_ids_show_nothing_of_users_or_of_orders_that_are_never_displayed():
    def orders(with_secrets):
        rng, tape = random.Random(1), []
        for number in range(40):
            user, id = (f"u{rng.randrange(9)}", f"x{number}") if with_secrets else ("ann", number)
            symbol = "AB"[number % 2]
            tape.append(order(symbol, str(id), "buy", 100, f"9.{number % 7}", user))
            for extra in range(rng.randrange(3) if with_secrets else 0):
                terms = rng.choice(({"max_floor": 0}, {"tif": "ioc"}, {"kind": "midpoint_peg"}))
                tape.append(order(symbol, f"h{number}-{extra}", "buy", 100, "9", **terms))
        messages = deep_plus_of(*tape)
        return [(m.symbol, m.order_id, m.price) for m in messages if type(m) in ORDER_MESSAGES]

    assert len(orders(False)) == 40
    assert orders(True) == orders(False)


def test_simulate_records_it(tmp_path):
    line = '{"type":"order","symbol":"A","id":"1","side":"buy","qty":7,"price":"9","user":"ann"}'
    run_cli("simulate", "-", "--deep-plus", tmp_path / "plus.pcap", input=line)
    segments = list(read_segments(tmp_path / "plus.pcap"))
    assert {segment.protocol for segment in segments} == {DEEP_PLUS}
    assert [row[1:] for row in Handler(messages_of(segments)).book("A")] == [("8", 9_000_000, 7)]


def test_a_cluster_sends_fills_and_records_what_one_process_does_through_a_kill():
    tape, address = full_mix(500), free_udp_address()
    tape += [order("END", "end", "buy", 77, "1", time=tape[-1].time), Flush()]
    config = {"feeds": {"deep_plus": [address], "record": "captures"}, "checkpoint_messages": 200}
    with Cluster(shards=2, config=config) as cluster:
        info, received = cluster.info, []
        assert info["deep_plus"] == address
        with Receiver("deep_plus", address, info["gap_fill"], session=info["feed_session"]) as feed:
            cluster.send(*tape[:350])
            cluster.kill("shard-1")
            cluster.kill("marketdata")
            cluster.send(*tape[350:])
            wait_for(lambda: received.extend(feed.receive(0.1)) or Handler(received).book("END"))
        handler = Handler(received)
        symbols = sorted({message.symbol for message in tape if type(message) is Order})
        for symbol in symbols:
            assert_same_book(handler, cluster.book(symbol))
        cluster.stop()
        recorded = messages_of(read_segments(cluster.folder / "captures" / "deep_plus.pcap"))
    assert recorded[: len(received)] == received
    alone = Handler(deep_plus_of(*tape))
    assert [alone.book(symbol) for symbol in symbols] == list(map(handler.book, symbols))


def test_the_configuration_turns_it_on_and_off_in_a_folder_that_has_traded():
    exchange, journaled = Simulator(), {}
    exchange.run([order("A", "1", "buy", 100, "9", time=parse_time("10:00")), Flush()])
    for feeds, is_on in (({"deep_plus": []}, True), ({"deep_plus": []}, True), ({}, False)):
        configured = ConfiguredSettings(load_config(clock="tape", feeds=feeds))
        configured.journaled = journaled
        if values := configured.opening_settings(exchange.sequencer):
            exchange.run([SetSettings(values)])
        assert bool(values) == (journaled.get("deep_plus", False) != is_on)
        journaled = configured.take_settings_to_journal() or journaled
        assert exchange.sequencer.settings.deep_plus == is_on


def test_turned_on_within_a_day_it_begins_with_the_day_so_far():
    early = [order("A", f"b{n}", "buy", 100 * n, f"9.9{n % 2}") for n in range(1, 5)]
    feed, events = run([*early, SetSettings({"deep_plus": True}), ShowBook("A")])
    messages = held(published(feed).deep_plus)
    assert "".join(wire.encode(m)[2:3].decode() for m in messages) == "SSSDHOPaaaa"
    assert_same_book(Handler(messages), next(e for e in events if type(e) is Book))
