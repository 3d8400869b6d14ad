"""Saves a settled book as bytes, and builds from them one with the same future."""
# Compiled with mypyc.

from typing import Any, Final

from msgspec import DecodeError, msgpack
from msgspec.structs import astuple

from slackwater.errors import InputError
from slackwater.releases.settings import stored_settings
from slackwater.shards.book import Book
from slackwater.shards.context import Context
from slackwater.shards.d_limit import watch
from slackwater.shards.market import Side, VenueSide
from slackwater.shards.news import find_refills
from slackwater.shards.order import Order, entry_of
from slackwater.shards.publishing import publish
from slackwater.shards.repricing import reprice
from slackwater.shards.state import VERSION, BookState, CommonState, OrderState, SideState
from slackwater.shards.terms import D_LIMIT, Terms, shared_terms

_OrderState: Final[Any] = OrderState
_astuple: Final[Any] = astuple


def save_common(context: Context, now_ns: int) -> bytes:
    users = [(user, firm, user in context.overriders) for user, firm in context.firms.items()]
    return msgpack.encode(CommonState(VERSION, now_ns, context.settings.values(), sorted(users)))


def load_common(context: Context, data: bytes) -> int:
    """Returns the time of the snapshot."""
    state: CommonState = _decode(data, CommonState)
    context.configure(stored_settings(state.settings))
    for user, firm, dlo_override in state.users:
        context.set_user(user, firm, dlo_override)
    return state.now_ns


def _decode(data: bytes, kind: Any) -> Any:
    try:
        state = msgpack.decode(data, type=kind)
    except DecodeError as error:
        raise InputError(f"a book's snapshot is damaged, or of a later release: {error}") from None
    if state.version != VERSION:
        raise InputError(f"a book's snapshot has format {state.version}; this is format {VERSION}")
    return state


class _TermsTable:
    """Numbers the distinct terms, in the order in which they are first met."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[Any, ...], int] = {}
        self._known: dict[Terms, int] = {}

    def number(self, terms: Terms) -> int:
        number = self._known.get(terms)
        if number is None:
            number = self._known[terms] = self.numbers.setdefault(terms.fields, len(self.numbers))
        return number


def save_book(book: Book) -> bytes:
    orders: list[Order] = []
    for side in (book.bids, book.asks):
        for level in side.displayed.levels:
            orders.extend(level.orders())
    if len(orders) < book.orders.count:
        orders.extend(sorted([o for o in book.orders.all() if o.level is None], key=entry_of))
    table = _TermsTable()
    rows = [_order_state(order, table.number(order.terms)) for order in orders]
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
        clock=book.clock,
        trades=book.trades,
        dice=book.dice.state,
        bids=_side_state(book.bids),
        asks=_side_state(book.asks),
        quotes=quotes,
        terms=list(table.numbers),
        orders=rows,
    )
    return msgpack.encode(state)


def _quoted_price(quoted: VenueSide) -> int:
    return abs(quoted.price) if quoted.shares else 0


def _side_state(side: Side) -> SideState:
    return SideState(side.unstable, side.imbalanced, side.unstable_level, side.band)


def _order_state(order: Order, terms: int) -> Any:
    level, queue = order.level, order.queue
    return _OrderState(
        order.id,
        order.user,
        order.sign,
        order.limit,
        terms,
        order.total,
        order.open,
        order.entry,
        order.shown,
        0 if level is None else level.price,
        0 if level is None else order.stamp,
        0 if queue is None else queue.stamp(order),
        order.expires_ns,
        order.queued,
    )


def load_book(symbol: str, context: Context, data: bytes) -> Book:
    """What it puts on the context's feed is no news, and is for the caller to discard."""
    state: BookState = _decode(data, BookState)
    book = Book(symbol, context)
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
    book.clock = state.clock
    book.trades = state.trades
    book.dice.state = state.dice
    for side, saved in ((book.bids, state.bids), (book.asks, state.asks)):
        side.unstable, side.imbalanced, side.unstable_level, side.band = astuple(saved)
    for venue, bid, bid_size, ask, ask_size in state.quotes:
        book.quote(venue, bid, bid_size, ask, ask_size)

    terms: list[Terms] = [shared_terms(*fields) for fields in state.terms]
    hidden: list[Order] = []
    for row in state.orders:
        order = _load_order(book, _astuple(row), terms)
        if order.hidden_stamp:
            hidden.append(order)
    book.revise()
    for order in sorted(hidden, key=_hidden_priority):
        book.hide(book.side_of(order), order, order.hidden_stamp)
    reprice(book)
    find_refills(book)
    if context.publishing:
        publish(book)
    return book


def _load_order(book: Book, row: tuple[Any, ...], terms: list[Terms]) -> Order:
    id, user, sign, limit, number, total, open, entry, shown, price, stamp = row[:11]
    order = Order(id, user, sign, limit, total, terms[number])
    order.open = open
    order.entry = entry
    order.hidden_stamp = row[11]
    order.expires_ns = row[12]
    order.queued = row[13]
    book.orders.add(order)
    side = book.side_of(order)
    if shown:
        side.displayed.add(order, price, shown, stamp)
    if order.terms.kind == D_LIMIT and not order.queued:
        watch(side, order)
    if order.expires_ns:
        book.context.expiries.add(book.symbol, order)
    return order


def _hidden_priority(order: Order) -> tuple[int, int]:
    return order.hidden_stamp, order.entry
