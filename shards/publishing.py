"""What a book tells the public, and the `book` event, which is for operators alone."""
# Compiled with mypyc.

from typing import Any, Final

from mypy_extensions import i64

from slackwater import events, feed
from slackwater.records.layouts import QUOTE_SIDES
from slackwater.shards.book.context import REGULAR
from slackwater.shards.book.displayed import UNTOUCHED, PriceLevel
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.order_feed import OrderFeed
from slackwater.shards.book.priority import parts_of, priority

LEAST_IMPROVEMENT: Final = 1_000  # $0.001

_BID: Final[i64] = QUOTE_SIDES.index("bid")
_ASK: Final[i64] = QUOTE_SIDES.index("ask")


def publish(book: OrderBook) -> None:
    """Appends to the feed the net changes that one input or timer made to a settled book."""
    if book.bids.displayed.touched or book.asks.displayed.touched:
        if book.order_feed is not None:
            book.order_feed.publish()
        last = _last_changed(book.asks) or _last_changed(book.bids)
        _publish_levels(book, book.bids, last)
        _publish_levels(book, book.asks, last)
        if last is not None:
            publish_top(book)
    publish_retail_interest(book)


def _last_changed(side: BookSide) -> PriceLevel | None:
    last: PriceLevel | None = None
    for level in side.displayed.touched:
        if level.shares != level.published:
            last = level
    return last


def _publish_levels(book: OrderBook, side: BookSide, last: PriceLevel | None) -> None:
    context, touched = book.context, side.displayed.touched
    code = _BID if side.sign == BUY else _ASK
    for level in touched:
        if level.shares != level.published:
            price = level.price * side.sign
            context.feed.level(context.time, book.names, code, price, level.shares, level is last)
        level.published = UNTOUCHED
    if touched:
        touched.clear()
        if side.displayed.emptied:
            side.displayed.emptied.clear()


def publish_top(book: OrderBook) -> None:
    """Publishes our protected quote, 11.240(c), if it or the odd shares beside it have changed."""
    bid, bid_size = _protected_quote(book, book.bids)
    ask, ask_size = _protected_quote(book, book.asks)
    bid_odd: i64 = 0
    ask_odd: i64 = 0
    if book.context.rules.faithful_feeds and not (book.halted and book.is_reopening()):
        bid_odd = book.bids.displayed.protected_shares(book.round_lot) - bid_size
        ask_odd = book.asks.displayed.protected_shares(book.round_lot) - ask_size
    last = book.published
    if (
        bid != last.bid or bid_size != last.bid_size or bid_odd != last.bid_odd_shares
        or ask != last.ask or ask_size != last.ask_size or ask_odd != last.ask_odd_shares
    ):  # fmt: skip
        last.bid, last.bid_size, last.bid_odd_shares = bid, bid_size, bid_odd
        last.ask, last.ask_size, last.ask_odd_shares = ask, ask_size, ask_odd
        time = book.context.time
        book.context.feed.top(time, book.names, bid, bid_size, ask, ask_size, bid_odd, ask_odd)


def _protected_quote(book: OrderBook, side: BookSide) -> tuple[i64, i64]:
    if book.halted and book.is_reopening():  # 11.350: the quote is zero
        return 0, 0
    price = side.displayed.protected_price(book.round_lot)
    unsigned = i64(0) if price == ABSENT else price * side.sign
    return unsigned, side.displayed.protected_size(book.round_lot)


def publish_retail_interest(book: OrderBook) -> None:
    """Publishes the Retail Liquidity Identifier of 11.232, if it has changed."""
    buy = _has_retail_interest(book, book.bids)
    sell = _has_retail_interest(book, book.asks)
    last = book.published
    if buy != last.retail_buy or sell != last.retail_sell:
        last.retail_buy, last.retail_sell = buy, sell
        book.context.feed.append(feed.RetailInterest(book.symbol, book.context.time, buy, sell))


def _has_retail_interest(book: OrderBook, side: BookSide) -> bool:
    shares: i64 = 0
    for group in side.hidden.common:
        if group.price != side.midpoint or not group.instructions.provider:
            continue
        if side.midpoint - side.best < LEAST_IMPROVEMENT:
            return False
        shares += group.tally(side.midpoint).total
    return shares >= book.round_lot


def publish_listing(book: OrderBook) -> None:
    tier: Any = book.luld_tier if book.listed or book.computes_limits else 0
    listing = feed.Listing(
        book.symbol, book.context.time, book.round_lot, book.prev_close,
        book.listed, tier, book.half_penny,
    )  # fmt: skip
    book.context.feed.append(listing)


def publish_status(book: OrderBook, state: str, breaker: int = 0) -> None:
    """Publishes a symbol's whole status. `state` is as in the `status` event."""
    if book.context.publishing:
        _, short_restricted, lower, upper = status_of(book)
        halted = state not in ("trading", "limit")
        item = feed.TradingStatus(
            book.symbol, book.context.time, halted, short_restricted, lower, upper,
            state == "limit", state == "paused", state == "accepting", breaker,
        )  # fmt: skip
        book.context.feed.append(item)


def report_publicly(book: OrderBook, event: events.Auction | events.Official) -> None:
    """Reports an event that is a feed item too."""
    book.context.events.append(event)
    if book.context.publishing:
        book.context.feed.append(event)


def publish_auction_print(book: OrderBook, kind: str, price: int, qty: int, trade_id: int) -> None:
    """Prints a whole auction, under the id of its first fill. The close is in regular hours."""
    context = book.context
    if context.publishing:
        item = feed.Print(book.symbol, context.time, price, qty, trade_id, auction=True)
        item.extended_hours = context.phase != REGULAR and kind in ("opening", "halt")
        item.odd_lot = qty < book.round_lot
        item.trade_through_exempt = True
        item.opening = kind == "opening"
        context.feed.append(item)


def publish_break(book: OrderBook, trade_id: int, price: int, qty: int) -> None:
    """Publishes the break of one print."""
    context = book.context
    if context.publishing:
        context.feed.append(feed.TradeBreak(book.symbol, context.time, price, qty, trade_id))


def switch_order_feed(book: OrderBook) -> None:
    """Follows a change of `deep_plus`: adds every displayed order to the feed, or clears them."""
    context = book.context
    if not context.settings.deep_plus:
        book.set_order_feed(None)
        for order in book.orders.all():
            order.public_id = order.public_qty = 0
        if context.publishing:
            context.feed.append(feed.OrdersCleared(book.symbol, context.time))
        return
    order_feed = OrderFeed(book.names, context)
    book.set_order_feed(order_feed)
    for side in (book.bids, book.asks):
        for level in reversed(side.displayed.levels):
            for order in level.orders():
                order_feed.posted(order)
    order_feed.publish()


def status_of(book: OrderBook) -> tuple[bool, bool, int, int]:
    """The fields of a `trading_status` item."""
    lower, upper = book.asks.band, book.bids.band
    lower, upper = 0 if lower == NO_LIMIT else -lower, 0 if upper == NO_LIMIT else upper
    return book.halted, book.short_restricted, lower, upper


def show_book(book: OrderBook) -> None:
    """Appends a `book` event, with every resting order in priority."""
    bid, bid_size = _protected_quote(book, book.bids)
    ask, ask_size = _protected_quote(book, book.asks)
    quote = events.ProtectedQuote(bid or None, bid_size or None, ask or None, ask_size or None)
    bids, asks = _entries(book, book.bids), _entries(book, book.asks)
    context = book.context
    context.events.append(
        events.Book(book.symbol, context.time, bids, asks, quote if bid or ask else None)
    )


def _entries(book: OrderBook, side: BookSide) -> list[events.BookEntry]:
    orders = [order for order in book.orders.all() if order.sign == side.sign]
    parts = sorted([part for order in orders for part in parts_of(order)], key=priority)
    return [
        events.BookEntry(p.order.id, abs(p.price), p.shares, p.displayed, p.order.user)
        for p in parts
    ]
