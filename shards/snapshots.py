"""Builds a book from the bytes that `saving` made of it, so that it has the same future."""
# Compiled with mypyc.

from typing import Any

from msgspec import DecodeError, msgpack

from slackwater.errors import InputError
from slackwater.records.names import pack_names
from slackwater.releases.settings import stored_settings
from slackwater.shards.book.context import Context
from slackwater.shards.book.instructions import Instructions, from_stored
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import publish
from slackwater.shards.rules import counterparty, version_1
from slackwater.shards.rules.posting import hide
from slackwater.shards.rules.repricing import reprice
from slackwater.shards.rules.status import find_refills
from slackwater.shards.rules.trading_day import set_timer
from slackwater.shards.saving_day import load_day
from slackwater.shards.state import VERSION, BookState, CommonState, OrderState


def load_common(context: Context, data: bytes) -> int:
    """Restores the settings and the users, and returns the time of the snapshot."""
    state: CommonState = _decode(data, CommonState)
    context.configure(stored_settings(state.settings))
    for user, firm, dlo_override in state.users:
        context.set_user(user, firm, dlo_override)
    for user in state.historical:
        context.historical.add(user)
    context.accounts.load(state.accounts)
    context.breaker_level, context.breaker_end_ns = state.breaker_level, state.breaker_end_ns
    for scenario in state.fill_scenarios:
        counterparty.apply(context, scenario)
    return state.now_ns


def _unreadable(error: Exception) -> InputError:
    return InputError(f"a book's snapshot is damaged, or of a later release: {error}")


def _decode(data: bytes, kind: Any) -> Any:
    try:
        state = msgpack.decode(data, type=kind)
    except DecodeError as error:
        raise _unreadable(error) from None
    if state.version != VERSION:
        raise InputError(f"a book's snapshot has format {state.version}; this is format {VERSION}")
    return state


def load_book(symbol: str, context: Context, data: bytes) -> OrderBook:
    """Builds a book from its snapshot. The caller discards what this puts on the feed."""
    state: BookState = _decode(data, BookState)
    book = OrderBook(symbol, context)
    book.configure()
    book.round_lot = state.round_lot
    book.pilot_group = state.pilot_group
    book.prev_close = state.prev_close
    book.latest_sale = state.last_sale
    book.sale_is_old = state.sale_is_old
    book.halted = state.halted
    book.short_restricted = state.short_restricted
    book.awaits_opening = state.awaits_opening
    book.leaves_pilot = state.leaves_pilot
    book.priority_counter = state.priority_counter
    book.trades = state.trades
    book.recent_orders.update(state.recent_orders)
    book.owed_fills.extend(state.owed_fills)
    book.random.state = state.random
    for side, saved in ((book.bids, state.bids), (book.asks, state.asks)):
        side.unstable = saved.unstable
        side.imbalanced = saved.imbalanced
        side.unstable_level = saved.unstable_level
        side.band = saved.band
    for venue, bid, bid_size, ask, ask_size in state.quotes:
        book.quote(venue, bid, bid_size, ask, ask_size)

    try:
        instructions = [from_stored(values) for values in state.instructions]
    except (ValueError, KeyError) as error:
        raise _unreadable(error) from None
    hidden: list[OpenOrder] = []
    public_ids = iter(state.public_ids)
    if book.order_feed is not None:
        book.order_feed.last_id = next(public_ids)
    for row in state.orders:
        order = _load_order(book, row, instructions, next(public_ids, 0))
        if order.hidden_priority_seq:
            hidden.append(order)
    load_day(book, state.day)
    book.recompute()
    for order in sorted(hidden, key=_hidden_priority):
        hide(book, book.side_of(order), order, order.hidden_priority_seq)
    reprice(book)
    find_refills(book)
    if book.rules.keeps_off_tick_limits:
        version_1.resume_search(book, book.bids)
        version_1.resume_search(book, book.asks)
    set_timer(book)
    if context.publishing:
        publish(book)
    return book


def _load_order(
    book: OrderBook, row: OrderState, instructions: list[Instructions], public_id: int
) -> OpenOrder:
    names = pack_names(book.symbol, row.user, row.id)
    order = OpenOrder(names, row.sign, row.limit, row.order_qty, instructions[row.instructions])
    order.leaves_qty = row.leaves_qty
    order.entry_seq = row.entry_seq
    order.hidden_priority_seq = row.hidden_priority_seq
    order.expires_ns = row.expires_ns
    order.public_id = public_id
    book.orders.add(order)
    if row.queued:
        book.enqueue(order)
    side = book.side_of(order)
    if row.display_qty:
        side.displayed.add(order, row.price, row.display_qty, row.priority_seq)
    if order.instructions.steps_back and not order.queued:
        side.add_d_limit(order)
    if order.expires_ns:
        book.context.expiries.add(order)
    return order


def _hidden_priority(order: OpenOrder) -> tuple[int, int]:
    return order.hidden_priority_seq, order.entry_seq
