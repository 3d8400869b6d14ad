"""A listed symbol's opening and closing auctions, and its official prices, 11.350."""
# Compiled with mypyc.

from typing import Any

from slackwater.events import Official
from slackwater.feed import Opened
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import report_publicly
from slackwater.shards.rules import luld
from slackwater.shards.rules.auction_book import Interest, Match, resting_parts, waiting_parts
from slackwater.shards.rules.auction_orders import range_of
from slackwater.shards.rules.auction_prices import collar
from slackwater.shards.rules.queueing import cancel_remainders, release
from slackwater.shards.rules.repricing import reprice


def open_by_auction(book: OrderBook) -> None:
    """Runs the opening auction, and then enters the queued orders, oldest first."""
    match = _match(book, "opening")
    luld.restart(book, match.price)
    match.execute()
    report_official(book, "open", match.price)
    cancel_remainders(book, False)
    begin_trading(book)


def begin_trading(book: OrderBook) -> None:
    """Follows a match that opens or reopens a symbol: its bands, and then its queued orders."""
    release(book)
    if book.awaits_opening and book.context.publishing and not book.is_dormant():
        book.context.feed.append(Opened(book.symbol, book.context.time))
    book.awaits_opening = False


def close_by_auction(book: OrderBook) -> None:
    """Runs the closing auction. The caller then ends the day's other orders."""
    match = _match(book, "closing")
    match.execute()
    report_official(book, "close", match.price)
    cancel_remainders(book, True)


def _match(book: OrderBook, kind: str) -> Match:
    book.auction_cache = None
    book.refresh_nbbo()
    reprice(book)  # orders that have just expired may have been the quote
    low, high, tie_breaker = range_of(book)
    lower, upper = collar(book, low, high, tie_breaker)
    interest = Interest(book, kind, waiting_parts(book, kind) + resting_parts(book, kind))
    return Match(book, interest, interest.clear(book, lower, upper, tie_breaker))


def report_official(book: OrderBook, kind: Any, price: int) -> None:
    """Reports an official price. With no `price` it is the last regular sale or previous close."""
    price = price or book.regular_sale or book.prev_close
    if kind == "close":
        book.owes_close = False
        book.official_close = price
    if price and not book.is_dormant():
        report_publicly(book, Official(book.symbol, book.context.time, kind, price))
