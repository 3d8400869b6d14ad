"""The core: what it shows, and that a snapshot and a replay give the same feeds again."""

import copy
import random

import pytest

from slackwater.cores import State
from slackwater.errors import InputError
from slackwater.events import Trade
from slackwater.feed import AwayQuote, Level, Listing, Print, Top
from slackwater.market import Market
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex import messages as wire
from slackwater.messages import Cancel, Clock, Quote, SetSettings, SetSignal, SetSymbol, Status
from slackwater.records.decoder import decode_items
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator, batches
from slackwater.research.synthetic import generate
from slackwater.runtime.config import Feeds, load_config
from slackwater.times import parse_time
from tests.marketdata.support import busy_day, displayed, held, order, published, run


def of_kind(channel, *kinds):
    return [message for message in held(channel) if isinstance(message, kinds)]


def native_items(core):
    items, backlog = [], core.backlog
    while backlog.first + len(items) <= backlog.last:
        items += decode_items(backlog.items_from(backlog.first + len(items)))
    return items


def levels(count):
    return [Level("A", 1 + n, "bid", 10_000 * (1 + n % 50), 1 + n, True) for n in range(count)]


def test_the_public_book_is_the_displayed_book():
    feed, _, books = busy_day()
    market = published(feed).market
    assert any(not entry.displayed for book in books.values() for entry in book.bids)
    for symbol, shown in books.items():
        book = market.books[symbol]
        assert (book.bids, book.asks) == displayed(shown)
        assert (book.top.bid, book.top.ask_size) == (shown.quote.bid, shown.quote.ask_size)


def test_every_fill_prints_once_with_an_id_of_its_own():
    feed, events, _ = busy_day()
    core = published(feed)
    trades = of_kind(core.tops, wire.Trade)
    assert trades == of_kind(core.deep, wire.Trade)
    assert sorted((t.time, t.symbol, t.price, t.size) for t in trades) == sorted(
        (e.time, e.symbol, e.price // 100, e.qty) for e in events if type(e) is Trade
    )
    assert len({trade.symbol for trade in trades}) == 3
    assert len({trade.trade_id for trade in trades}) == len(trades)


@pytest.mark.parametrize("seed", range(4))
def test_restarts_change_no_byte(seed):
    feed, rng = busy_day()[0], random.Random(seed)
    straight, core = published(feed), MarketData()
    done, checkpoint, state = 0, 0, None
    while done < len(feed):
        core.publish(encode(feed[done]), straight.time_ns)
        done += 1
        if rng.random() < 0.2:
            checkpoint, state = done, core.snapshot()
        if rng.random() < 0.5:
            core.flush()
        if rng.random() < 0.1:
            core = MarketData() if seed % 2 else core
            core.restart(state)
            done = checkpoint
    assert core.snapshot() == straight.snapshot()
    assert held(core.tops) == held(straight.tops)
    assert held(core.deep) == held(straight.deep)
    assert native_items(core) == native_items(straight)[core.backlog.first - 1 :]
    assert seed % 2 or core.backlog.first == 1


def test_a_snapshot_and_the_later_items_equal_all_the_items():
    feed = busy_day()[0]
    whole, early, late = published(feed).market, published(feed[:60]).market, Market()
    late.load(early.phase, [book.picture() for book in early.books.values()])
    for items in feed[60:]:
        for item in items:
            late.apply(item)
    assert late.phase == whole.phase
    for symbol, book in whole.books.items():
        assert late.books[symbol].picture() == book.picture()


def test_a_snapshot_of_a_later_format_is_refused():
    state = published(busy_day()[0][:3]).snapshot()
    with pytest.raises(InputError, match="format 2"):
        MarketData().restart(State(b"\x02" + state.common[1:], state.symbols))


def test_non_displayed_size_leaves_no_trace():
    def feeds(reserve, hidden):
        tape = [
            Quote("A", "XNGS", 9_900_000, 100, 10_100_000, 100),
            order("A", "shown", "buy", reserve, "10.00", max_floor=100),
            *(hidden or [Clock() for _ in range(4)]),
            order("A", "sell", "sell", 200, "10.08"),
        ]
        core = published(run(tape)[0])
        return native_items(core), held(core.tops), held(core.deep)

    hidden = [
        order("A", "dark", "buy", 700, "10.01", max_floor=0),
        order("A", "mid", "buy", 800, kind="midpoint_peg"),
        order("A", "peg", "buy", 900, kind="discretionary_peg"),
        Cancel("A", "dark", "ann"),
    ]
    assert feeds(5000, hidden) == feeds(100, None)
    assert [m.size for m in feeds(5000, None)[2] if type(m) is wire.BuyLevel] == [100]


def test_an_odd_lot_has_its_own_price_on_deep_and_adds_to_the_round_lots_on_tops():
    tape = [order("A", "lot", "buy", 100, "10.00"), order("A", "odd", "buy", 30, "10.01")]
    core = published(run(tape)[0])
    assert [(m.price, m.size, m.flags) for m in of_kind(core.deep, wire.BuyLevel)] == [
        (100_000, 100, 1),
        (100_100, 30, 1),
    ]
    quotes = [(quote.bid, quote.bid_size) for quote in of_kind(core.tops, wire.Quote)]
    assert quotes == [(0, 0), (100_000, 100), (100_000, 130)]


@pytest.mark.parametrize(
    ("bids", "shown", "protected"),
    [
        ([(199, "10.00")], (100_000, 199), 100),
        ([(25, "10.02"), (65, "10.02"), (30, "10.01"), (500, "10.00")], (100_100, 120), 100),
        ([(99, "10.00")], (0, 0), 0),
    ],
)
def test_tops_has_every_share_at_or_above_its_price_and_the_protected_quote_has_lots(
    bids, shown, protected
):
    tape = [order("A", str(n), "buy", qty, price) for n, (qty, price) in enumerate(bids)]
    core = published(run(tape)[0])
    quote = of_kind(core.tops, wire.Quote)[-1]
    assert (quote.bid, quote.bid_size) == shown
    assert core.market.books["A"].top.bid_size == protected


@pytest.mark.parametrize(("away_ask", "flags"), [(10_040_000, 0x90), (10_050_000, 0x80)])
def test_a_sweep_is_exempt_only_if_it_trades_through_an_away_quote(away_ask, flags):
    tape = [
        Quote("A", "XNGS", 10_000_000, 100, away_ask, 100),
        order("A", "s", "sell", 100, "10.05"),
        order("A", "b", "buy", 100, "10.05", "bob", tif="ioc", sweep="iso"),
    ]
    assert [trade.flags for trade in of_kind(published(run(tape)[0]).tops, wire.Trade)] == [flags]


def test_an_upgrade_within_a_day_tells_readers_what_the_old_rules_left_out():
    tape = [SetSettings({"rules_version": 1}), order("A", "a", "buy", 199, "10.00"), Clock()]
    before = held(published(run(copy.deepcopy(tape))[0]).tops)
    after = held(published(run([*tape, SetSettings({"rules_version": 2})])[0]).tops)
    assert (after[: len(before)], before[-1].bid_size) == (before, 100)
    halt, *_, quote = after[len(before) :]
    assert (type(halt), chr(halt.flags), quote.bid_size) == (wire.OperationalHalt, "N", 199)


def test_only_a_sweeps_last_level_completes_the_event():
    tape = [order("A", f"s{n}", "sell", 100, f"10.0{n}") for n in range(3)]
    tape.append(order("A", "b", "buy", 250, "10.02", "bob", tif="ioc", sweep="iso"))
    core = published(run(tape)[0])
    assert [(m.size, m.flags) for m in of_kind(core.deep, wire.SellLevel)[3:]] == [
        (0, 0),
        (0, 0),
        (50, 1),
    ]
    assert [trade.flags for trade in of_kind(core.deep, wire.Trade)] == [0x80, 0x80, 0xA0]


def test_a_long_symbol_is_left_off_and_cannot_pass_for_a_short_one():
    tape = [order("ABCDEFGH", "a", "buy", 100, "1"), order("ABCDEFGHI", "b", "buy", 200, "2")]
    core = published(run(tape)[0])
    assert [(m.symbol, m.size) for m in of_kind(core.deep, wire.BuyLevel)] == [("ABCDEFGH", 100)]
    assert core.translator.left_off == ["ABCDEFGHI"]
    assert core.market.books["ABCDEFGHI"].bids == {2_000_000: 200}


def test_a_size_stops_at_u32_and_a_fine_price_is_rounded_down():
    huge = 2**32 + 5
    items = [
        Level("A", 1, "bid", 10_000, huge, True),
        Top("A", 1, 10_000, huge, 0, 0),
        Print("A", 1, 500_150, 100, 1),
    ]
    core = published([items])
    assert [(m.size, m.price) for m in held(core.deep)] == [(2**32 - 1, 100), (100, 5001)]
    assert held(core.tops)[0].bid_size == 2**32 - 1
    assert core.market.books["A"].bids == {10_000: huge}


def test_two_days_of_system_events():
    times = ["07:00", "08:30", "12:00", "16:30", "18:00", "2026-01-06T09:45"]
    tape = [SetSymbol("A", prev_close=10_000_000, time=parse_time("06:00"))]
    core = published(run([*tape, *(Clock(parse_time(time)) for time in times)])[0])
    letters = {wire.Directory: "d", wire.TradingStatus: "h", wire.ShortSaleTest: "p"}
    letters |= {wire.SecurityEvent: "e", wire.OperationalHalt: "o", wire.Quote: "q"}

    def type_letters(channel):
        return "".join(letters.get(type(m)) or chr(m.flags) for m in held(channel))

    assert type_letters(core.tops) == "OdpohqSRqMqEC" + "OdpohqSRq"
    assert type_letters(core.deep) == "OdhopSReMEC" + "OdhopSRe"
    assert held(core.tops)[1] == wire.Directory(0, parse_time("06:00"), "A", 100, 100_000, 0)


def test_halts_the_short_sale_test_and_extended_hours():
    tape = [
        order("A", "a", "buy", 100, "10", tif="sys", time=parse_time("09:00")),
        order("A", "b", "buy", 200, "10", tif="sys"),
        Status("A", halted=True, time=parse_time("10:00")),
        Status("A", short_restricted=True),
        Cancel("A", "b", "ann"),
        Status("A", halted=False),
    ]
    tops = published(run(tape)[0]).tops
    statuses = of_kind(tops, wire.TradingStatus)
    assert [(chr(m.flags), m.reason) for m in statuses] == [("T", ""), ("H", "NA"), ("T", "")]
    assert [(m.flags, m.detail) for m in of_kind(tops, wire.ShortSaleTest)] == [(0, ""), (1, "N")]
    quotes = [(quote.flags, quote.bid_size) for quote in of_kind(tops, wire.Quote)]
    assert quotes == [(0x40, 0), (0x40, 100), (0x40, 300), (0, 300), (0x80, 0), (0, 100)]


def test_the_retail_identifier():
    provide = {"kind": "midpoint_peg", "retail": "provider"}
    tape = [
        Quote("A", "XNGS", 10_000_000, 100, 10_100_000, 100),
        order("A", "s", "sell", 100, **provide),
        order("A", "b", "buy", 100, **provide),
        Cancel("A", "s", "ann"),
        Cancel("A", "b", "ann"),
    ]
    deep = published(run(tape)[0]).deep
    assert bytes(m.flags for m in of_kind(deep, wire.RetailLiquidity)) == b"BCA "


def test_the_nbbo_adds_up_the_best_price_and_passes_over_odd_lots_and_withdrawn_sides():
    market = Market()
    for item in (
        Listing("A", 1, 100, 0),
        AwayQuote("A", 1, "EDGX", 102, 99, 104, 50),
        AwayQuote("A", 1, "XNGS", 100, 200, 0, 0),
        AwayQuote("A", 2, "ARCX", 101, 0, 104, 300),
        AwayQuote("A", 3, "BATS", 99, 100, 105, 100),
        Top("A", 4, 100, 500, 106, 100),
    ):
        market.apply(item)
    assert market.book("A").nbbo() == Top("A", 4, 100, 700, 104, 300)
    assert market.book("B").nbbo() == Top("B", 0, 0, 0, 0, 0)
    assert list(market.books) == ["A"]


def test_away_quotes_and_flags_lapse_with_the_day():
    tape = [Quote("A", "XNGS", 1_000_000, 100), SetSignal("A", "instability", "bid", True)]
    feed, _ = run([*tape, Clock(parse_time("2026-01-06T01:00"))])
    market, seen = Market(), []
    for item in feed[0]:
        market.apply(item)
        seen.append((list(market.book("A").venues), list(market.book("A").flags)))
    assert (["XNGS"], [("instability", "bid")]) in seen
    assert seen[-1] == ([], [])
    assert type(market.book("A").listing) is Listing


def test_history_is_bounded_and_as_deep_as_stated():
    items = levels(100_000)
    feeds = Feeds(gap_fill_messages=20_000, resume_bytes=1 << 19)
    core = published([items[at : at + 500] for at in range(0, len(items), 500)], feeds)
    assert 20_000 <= len(held(core.deep)) < 25_000
    assert held(core.deep)[-1].size == 100_000
    assert 500_000 <= core.backlog.bytes_from(core.backlog.first) < 620_000
    assert native_items(core) == items[core.backlog.first - 1 :]


def test_a_new_process_holds_what_came_shortly_before_its_checkpoint():
    tops = [Top("A", 1 + n, 10_000, 1 + n, 0, 0) for n in range(30_000)]
    old, new = published([tops]), MarketData()
    state = old.snapshot()
    new.restart(state)
    old.restart(state)
    assert len(held(old.tops)) == 30_000
    assert held(new.tops)[-10_000:] == held(old.tops)[-10_000:]
    assert (native_items(old), native_items(new)) == (tops, tops[-5000:])


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('tops = ["127.0.0.1"]', "not an IPv4 destination"),
        ('deep = ["127.0.0.1:70000"]', "not an IPv4 destination"),
        ('multicast_interface = "eth0"', "not an IPv4 address"),
        ('gap_fill_host = ""', "is empty"),
        ("gap_fill_messages = 5", "gap_fill_messages"),
        ("gapfill = 5", "unknown key"),
    ],
)
def test_a_bad_feeds_table_is_refused(tmp_path, line, complaint):
    (tmp_path / "c.toml").write_text(f"[feeds]\n{line}\n")
    with pytest.raises(InputError, match=complaint):
        load_config(tmp_path / "c.toml")


@pytest.mark.parametrize("every", [1, 7, 10_000])
def test_the_market_is_that_of_its_items_however_seldom_it_is_asked_for(every):
    exchange, core, market = Simulator(publish=True), MarketData(), Market()
    for number, batch in enumerate(batches(generate(3_000, 3, mix="full"), 40), 1):
        exchange.run(batch)
        items = exchange.engine.feed.take()
        core.publish(items, batch[-1].time)
        for item in decode_items(items):
            market.apply(item)
        if number % every == 0 or number == 75:
            pictures = [book.picture() for book in core.market.books.values()]
            assert pictures == [book.picture() for book in market.books.values()]
    assert all(book.volume and book.venues and book.bids for book in market.books.values())
