"""A listed symbol's day on the feeds: auctions, official prices, statuses and breaks."""

import random
from functools import cache

from slackwater import feed as native
from slackwater.events import Auction, Official, Trade
from slackwater.feedframes import decode_feed_frame
from slackwater.market import Market
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.iex.prints import Prints
from slackwater.marketdata.native_feed import _frame_of
from slackwater.messages import Breaker, BreakTrade, Clock, Quote, SetSettings, SetSymbol, Status
from slackwater.native import FrameBuffer
from slackwater.prices import DOLLAR
from slackwater.records.writer import encode
from slackwater.releases.protocols import FEED_ITEMS
from slackwater.times import SECOND, format_time, parse_time
from tests.marketdata.support import held, order, published, run

TEN = 10 * DOLLAR


def listed_day():
    """L is listed, and U is not."""
    script = {
        "09:00": [
            SetSettings({"compute_limits": True, "deep_plus": True}),
            SetSymbol("L", prev_close=TEN, listed=True, luld_tier=1),
            SetSymbol("U", prev_close=TEN),
            order("L", "shown", "sell", 500, "10", "bob", tif="sys"),
            order("L", "moo", "buy", 100, kind="market", tif="open"),
            order("L", "loo", "buy", 200, "10.10", tif="open"),
        ],
        "09:40": [
            order("U", "u1", "sell", 100, "10", "bob"),
            order("U", "u2", "buy", 40, "10", tif="ioc", sweep="iso"),
        ],
        "09:41": [BreakTrade("U", 1), BreakTrade("L", 2)],
        "10:00": [Status("L", halted=True), Status("U", halted=True)],
        "10:01": [Status("L", halted=False), Status("U", halted=False)],
        "10:02": [order("L", "h", "buy", 100, "10")],
        "11:00": [Quote("L", "XNGS", 9_400_000, 100, 9_500_000, 100)],
        "11:01": [Quote("L", "XNGS", 9_900_000, 100, 10_100_000, 100)],
        "12:00": [Breaker(1)],
        "13:00": [Status("L", short_restricted=True), Status("U", short_restricted=True)],
        "15:00": [order("L", "moc", "buy", 100, kind="market", tif="close")],
        "16:30": [Breaker(3)],
        "2026-01-06T08:10:00-05:00": [Status("L", short_restricted=False), Clock()],
    }
    for time, messages in script.items():
        messages[0].time = parse_time(time)
    return [message for messages in script.values() for message in messages]


@cache
def day():
    return run(listed_day())


@cache
def core():
    return published(day()[0])


def of(channel, symbol, *kinds):
    return [m for m in held(channel) if type(m) in kinds and m.symbol == symbol]


def test_only_a_listed_symbol_says_why_it_has_stopped():
    def statuses(channel, symbol):
        messages = of(channel, symbol, wire.TradingStatus)
        return [f"{chr(m.flags)} {m.reason}".strip() for m in messages]

    for channel in (core().tops, core().deep, core().deep_plus):
        assert statuses(channel, "L") == [
            *("T", "H T1", "O T2", "T", "P", "T", "O MCB1", "T", "H MCB3", "H MCB3", "T")
        ]
        assert statuses(channel, "U") == ["T", "H NA", "T", "H NA", "T", "H NA", "H NA", "T"]
        details = {s: [m.detail for m in of(channel, s, wire.ShortSaleTest)] for s in "LU"}
        assert details == {"L": ["", "A", "C", "D"], "U": ["", "N", "N"]}
        assert of(channel, "L", wire.Directory)[0].luld_tier == 1


def test_a_reopening_shows_no_price_in_its_quote_before_its_trade():
    kinds = (wire.TradingStatus, wire.Trade, wire.Quote)
    messages = [m for m in of(core().tops, "L", *kinds) if format_time(m.time)[11:13] == "10"]
    *during, resumed, empty, trade, quote = messages
    assert (empty.flags, empty.bid, empty.ask) == (0, 0, 0)
    assert {(m.flags, m.bid, m.ask) for m in during if type(m) is wire.Quote} == {(0x80, 0, 0)}
    assert (chr(resumed.flags), trade.flags, trade.size) == ("T", 0x18, 100)
    assert (quote.flags, quote.ask, quote.ask_size) == (0, 100_000, 100)


def test_each_auction_event_is_an_a_message_and_each_official_price_an_x():
    events = day()[1]
    information = [event for event in events if type(event) is Auction]
    assert {event.kind for event in information} == {"opening", "closing", "halt", "volatility"}
    expected = [
        wire.AuctionInformation(
            ord(e.kind[0].upper()), e.time, "L", e.paired, e.reference // 100, e.indicative // 100,
            e.imbalance, (e.side or "n")[0].upper(), e.extensions, e.scheduled // SECOND,
            e.book_price // 100, e.collar_reference // 100,
            e.lower_collar // 100, e.upper_collar // 100,
        )
        for e in information
    ]  # fmt: skip
    officials = [event.price // 100 for event in events if type(event) is Official]
    for channel in (core().tops, core().deep):
        assert of(channel, "L", wire.AuctionInformation) == expected
        prices = [(chr(m.flags), m.price) for m in of(channel, "L", wire.OfficialPrice)]
        assert prices == list(zip("QM", officials, strict=True))
    assert not of(core().deep_plus, "L", wire.AuctionInformation, wire.OfficialPrice)
    for channel in (core().deep, core().deep_plus):
        assert [chr(m.flags) for m in of(channel, "L", wire.SecurityEvent)] == ["O", "C"]


def test_an_auction_prints_once_and_its_displayed_fills_are_modified_or_deleted():
    assert sum(type(e) is Trade and e.symbol == "L" for e in day()[1]) == 4
    kinds = (wire.Trade, wire.OrderExecuted, wire.ModifyOrder, wire.DeleteOrder)
    messages = of(core().deep_plus, "L", *kinds)
    assert [(type(m), m.flags, getattr(m, "size", 0)) for m in messages] == [
        *((wire.Trade, 0x18, 300), (wire.ModifyOrder, 1, 200)),
        *((wire.Trade, 0x18, 100), (wire.ModifyOrder, 1, 100)),
        *((wire.Trade, 0x18, 100), (wire.DeleteOrder, 0, 0)),
    ]


def test_a_break_repeats_its_trade_even_after_a_restart():
    items = [item for batch in day()[0] for item in batch]
    at = next(n for n, item in enumerate(items) if type(item) is native.TradeBreak)
    restarted = MarketData()
    restarted.restart(published([items[:at]]).snapshot())
    restarted.publish(encode(items[at : at + 2]), items[at].time)
    for symbol, flags in (("L", 0x18), ("U", 0xA0)):
        trade = of(core().tops, symbol, wire.Trade)[0]
        for channel in (core().tops, core().deep, core().deep_plus, restarted.deep):
            (broken,) = of(channel, symbol, wire.TradeBreak)
            assert (broken.flags, broken.size, broken.price) == (flags, trade.size, trade.price)
            assert broken.trade_id == trade.trade_id
    assert [book.volume for book in restarted.market.books.values()] == [0, 0]


def test_every_print_of_a_busy_day_is_found_again():
    rng, prints, known = random.Random(1), Prints(), {}
    trade_id, wire_id = 7, 10**9
    for _ in range(300):
        trade_id += rng.choice((1, 1, 1, 5))
        wire_id += rng.choice((1, 3, 4, 1000, 10**7))
        known[trade_id] = wire_id, rng.randrange(32) << 3
        prints.add(trade_id, *known[trade_id])
        prints = Prints(prints.stored())
    assert all(prints.find(id) == known.get(id, (0, 0)) for id in range(trade_id + 3))


def test_a_snapshot_and_the_later_items_give_the_same_market_as_all_the_items():
    market, kinds, states = Market(), set(), set()
    for item in (item for batch in day()[0] for item in batch):
        market.apply(item)
        book = market.book("L")
        if type(item) is not Auction or item.time % (100 * SECOND) == 0:
            loaded = Market()
            loaded.load(market.phase, [book.picture()])
            twin = loaded.book("L")
            assert (twin.auction, twin.official) == (book.auction, book.official)
            assert (twin.orders, twin.status.state) == (book.orders, book.status.state)
        kinds.add((format_time(item.time)[11:13], book.auction and book.auction.kind))
        states.add(book.status.state)
    assert states == {"trading", "limit", "paused", "halted", "accepting"}
    assert {kind for hour, kind in kinds if hour in ("13", "17", "08")} == {None}
    assert market.book("L").official == {}


def test_a_subscriber_of_version_1_gets_none_of_the_new_items_and_sees_every_stop_as_a_halt():
    items = [item for batch in day()[0] for item in batch]

    def heard(version):
        frames = FrameBuffer(1 << 30)
        frames.feed(_frame_of(1, len(items), encode(items), version))
        frame = decode_feed_frame(frames.next_body())
        assert frame.last == len(items)
        return frame.items

    assert heard(2) == items
    assert heard(1) == [item for item in items if item.__struct_config__.tag in FEED_ITEMS[1]]
    assert len(heard(1)) < len(items)
    statuses = [item for item in items if type(item) is native.TradingStatus]
    assert all(item.halted for item in statuses if item.paused or item.accepting)
