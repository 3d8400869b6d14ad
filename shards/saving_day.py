"""Saves and loads the part of a book that is in `slackwater.shards.state.DayState`."""
# Compiled with mypyc.

from copy import copy
from typing import Final

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.tree import Filter
from slackwater.shards.rules.trading_state import present_status
from slackwater.shards.state import DayState, Limits

_NEW: Final = DayState(
    False, 2, False, False, 0, 0, 0, False, None, Limits(), (), (0, 0), (), (), (), None
)


def save_day(book: OrderBook) -> DayState | None:
    """Returns a copy of the state, or None if it is all as in a new book."""
    sides = (book.bids, book.asks)
    adjusted = [node.order for s in sides for node in s.stepped_back.matching(Filter(ABSENT))]
    deferred = book.deferred_cancels.items()
    reported = book.published.status
    state = DayState(
        listed=book.listed,
        luld_tier=book.luld_tier,
        half_penny=book.half_penny,
        had_half_penny=book.had_half_penny,
        idle_days=book.idle_days,
        regular_sale=book.regular_sale,
        official_close=book.official_close,
        owes_close=book.owes_close,
        suspension=copy(book.suspension),
        limits=copy(book.limits),
        sales=tuple(book.sales.window),
        follow_ups_ns=(_follow_up_ns(book.bids), _follow_up_ns(book.asks)),
        entered_limits=tuple((order.entry_seq, order.entered_limit) for order in adjusted),
        deferred_cancels=tuple(sorted((order.entry_seq, why) for order, why in deferred)),
        past_routing=tuple(sorted(order.entry_seq for order in book.past_routing)),
        reported=None if reported == present_status(book) else reported,
    )
    return None if state == _NEW else state


def _follow_up_ns(side: BookSide) -> int:
    """With the flag off and no order adjusted, the time can no longer matter."""
    return side.follow_up_ns if side.unstable or side.stepped_back.root is not None else 0


def load_day(book: OrderBook, stored: DayState | None) -> None:
    """Restores the state, once the book has its orders and before it prices them."""
    state = stored or _NEW
    book.listed = state.listed
    book.luld_tier = state.luld_tier
    book.half_penny = state.half_penny
    book.had_half_penny = state.had_half_penny
    book.idle_days = state.idle_days
    book.regular_sale = state.regular_sale
    book.official_close = state.official_close
    book.owes_close = state.owes_close
    book.suspension = state.suspension
    book.limits = copy(state.limits)
    for time_ns, price in state.sales:
        book.sales.add(time_ns, price)
    book.sales.unseen_low = 0
    book.bids.follow_up_ns, book.asks.follow_up_ns = state.follow_ups_ns
    book.update_watch()
    book.published.status = state.reported or present_status(book)
    if stored is not None:
        _load_orders(book, state)


def _load_orders(book: OrderBook, state: DayState) -> None:
    by_entry = {order.entry_seq: order for order in book.orders.all()}
    for entry_seq, entered_limit in state.entered_limits:
        order = by_entry[entry_seq]
        side = book.side_of(order)
        side.remove_d_limit(order)
        order.entered_limit = entered_limit
        side.add_d_limit(order)
    book.deferred_cancels = {by_entry[seq]: reason for seq, reason in state.deferred_cancels}
    book.past_routing = {by_entry[entry_seq] for entry_seq in state.past_routing}
