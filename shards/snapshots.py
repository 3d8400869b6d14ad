"""Saves a settled book as bytes, and builds from them one with the same future."""
# Compiled with mypyc.

from typing import Any, Final

from msgspec import DecodeError, msgpack

from slackwater.errors import InputError
from slackwater.records.names import pack_names
from slackwater.releases.settings import stored_settings
from slackwater.releases.snapshots import encode
from slackwater.shards.book.context import Context
from slackwater.shards.book.instructions import Instructions, from_stored
from slackwater.shards.book.market import BookSide, VenueSide
from slackwater.shards.book.order import OpenOrder, entry_seq_of
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import publish
from slackwater.shards.rules import version_1
from slackwater.shards.rules.posting import hide
from slackwater.shards.rules.repricing import reprice
from slackwater.shards.rules.status import find_refills
from slackwater.shards.state import VERSION, BookState, CommonState, OrderState, SideState

_OrderState: Final[Any] = OrderState


def save_common(context: Context, now_ns: int) -> bytes:
    users = [(user, firm, user in context.overriders) for user, firm in context.firms.items()]
    historical = tuple(sorted(context.historical.names))
    values = context.settings.values()
    return encode(CommonState(VERSION, now_ns, values, sorted(users), historical))


def load_common(context: Context, data: bytes) -> int:
    """Restores the settings and the users, and returns the time of the snapshot."""
    state: CommonState = _decode(data, CommonState)
    context.configure(stored_settings(state.settings))
    for user, firm, dlo_override in state.users:
        context.set_user(user, firm, dlo_override)
    for user in state.historical:
        context.historical.add(user)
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


class _InstructionsTable:
    """Numbers the distinct instructions, in the order in which they are first met."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[Any, ...], int] = {}
        self._known: dict[Instructions, int] = {}

    def number(self, instructions: Instructions) -> int:
        number = self._known.get(instructions)
        if number is None:
            number = self._known[instructions] = self.numbers.setdefault(
                instructions.stored(), len(self.numbers)
            )
        return number


def save_book(book: OrderBook) -> bytes:
    orders: list[OpenOrder] = []
    for side in (book.bids, book.asks):
        for level in side.displayed.levels:
            orders.extend(level.orders())
    if len(orders) < book.orders.count:
        orders.extend(sorted([o for o in book.orders.all() if o.level is None], key=entry_seq_of))
    table = _InstructionsTable()
    rows = [_order_state(order, table.number(order.instructions)) for order in orders]
    quotes = [
        (bid.venue, _quoted_price(bid), bid.shares, _quoted_price(ask), ask.shares)
        for bid, ask in zip(book.bids.venues, book.asks.venues, strict=True)
    ]
    state = BookState(
        version=VERSION,
        round_lot=book.round_lot,
        pilot_group=book.pilot_group,
        prev_close=book.prev_close,
        last_sale=book.latest_sale,
        sale_is_old=book.sale_is_old,
        halted=book.halted,
        short_restricted=book.short_restricted,
        awaits_opening=book.awaits_opening,
        leaves_pilot=book.leaves_pilot,
        priority_counter=book.priority_counter,
        trades=book.trades,
        random=book.random.state,
        bids=_side_state(book.bids),
        asks=_side_state(book.asks),
        quotes=quotes,
        instructions=list(table.numbers),
        orders=rows,
    )
    return encode(state)


def _quoted_price(quoted: VenueSide) -> int:
    return abs(quoted.price) if quoted.shares else 0


def _side_state(side: BookSide) -> SideState:
    return SideState(side.unstable, side.imbalanced, side.unstable_level, side.band)


def _order_state(order: OpenOrder, instructions: int) -> Any:
    level, queue = order.level, order.queue
    return _OrderState(
        order.id,
        order.user,
        order.sign,
        order.limit,
        instructions,
        order.order_qty,
        order.leaves_qty,
        order.entry_seq,
        order.display_qty,
        0 if level is None else level.price,
        0 if level is None else order.priority_seq,
        0 if queue is None else queue.priority_seq(order),
        order.expires_ns,
        order.queued,
    )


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
    for row in state.orders:
        order = _load_order(book, row, instructions)
        if order.hidden_priority_seq:
            hidden.append(order)
    book.recompute()
    for order in sorted(hidden, key=_hidden_priority):
        hide(book, book.side_of(order), order, order.hidden_priority_seq)
    reprice(book)
    find_refills(book)
    if book.rules.keeps_off_tick_limits:
        version_1.resume_search(book, book.bids)
        version_1.resume_search(book, book.asks)
    if context.publishing:
        publish(book)
    return book


def _load_order(book: OrderBook, row: OrderState, instructions: list[Instructions]) -> OpenOrder:
    names = pack_names(book.symbol, row.user, row.id)
    order = OpenOrder(names, row.sign, row.limit, row.order_qty, instructions[row.instructions])
    order.leaves_qty = row.leaves_qty
    order.entry_seq = row.entry_seq
    order.hidden_priority_seq = row.hidden_priority_seq
    order.expires_ns = row.expires_ns
    order.queued = row.queued
    book.orders.add(order)
    side = book.side_of(order)
    if row.display_qty:
        side.displayed.add(order, row.price, row.display_qty, row.priority_seq)
    if order.instructions.steps_back and not order.queued:
        side.add_d_limit(order)
    if order.expires_ns:
        book.context.expiries.add(book.symbol, order)
    return order


def _hidden_priority(order: OpenOrder) -> tuple[int, int]:
    return order.hidden_priority_seq, order.entry_seq
