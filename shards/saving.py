"""Saves an engine's books as they were at one instant, while the engine goes on matching.

A book is *captured* just before it next changes, or when there is time: that is one quick copy of
its orders. Encoding the copy takes many times as long, and is done in short steps. So a shard
stops for one book's capture at most, however many orders it holds.
"""
# Compiled with mypyc.

from collections import deque
from typing import Any, Final

from msgspec import Raw
from mypy_extensions import i64, mypyc_attr

from slackwater.cores import State
from slackwater.records.names import id_of, user_of
from slackwater.releases.snapshots import encode, encode_rows, joined_rows
from slackwater.shards.book.context import Context
from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.market import BookSide, VenueSide
from slackwater.shards.book.order import OpenOrder, entry_seq_of
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.saving_day import save_day
from slackwater.shards.state import VERSION, BookState, CommonState, OrderState, SideState

STEP_ORDERS: Final = 500  # about half a millisecond
_BOOK_WEIGHT: Final = 20  # a book takes as long to save as so many orders

_OrderState: Final[Any] = OrderState


class Saving:
    """A snapshot in the making. `state` is whole once `step` has returned True.

    The engine must call `capture` before it changes a book that `awaits_capture`, and
    `capture_all` before it begins another snapshot.
    """

    def __init__(self, context: Context, now_ns: int, books: dict[str, OrderBook]) -> None:
        self.state = State(_common(context, now_ns), dict.fromkeys(sorted(books), b""))
        self._uncaptured = dict(books)
        self._captured: deque[_CapturedBook] = deque()
        for book in books.values():
            book.awaits_capture = True

    def capture(self, book: OrderBook) -> None:
        book.awaits_capture = False
        self._uncaptured.pop(book.symbol, None)
        self._captured.append(_CapturedBook(book))

    def capture_all(self) -> None:
        for book in list(self._uncaptured.values()):
            self.capture(book)

    def step(self) -> bool:
        """Does a little of the work, and returns whether all is done."""
        budget: i64 = STEP_ORDERS
        while budget > 0 and (self._captured or self._uncaptured):
            if not self._captured:
                self.capture(self._uncaptured.popitem()[1])
            book = self._captured[0]
            budget -= book.encode_some(budget) + _BOOK_WEIGHT
            if book.is_encoded:
                self.state.symbols[book.symbol] = book.result()
                self._captured.popleft()
        return not (self._captured or self._uncaptured)


def _common(context: Context, now_ns: int) -> bytes:
    users = [(user, firm, user in context.overriders) for user, firm in context.firms.items()]
    historical = tuple(sorted(context.historical.names))
    values = context.settings.values()
    accounts = context.accounts.by_user
    return encode(
        CommonState(
            VERSION,
            now_ns,
            values,
            sorted(users),
            historical,
            accounts,
            context.breaker_level,
            context.breaker_end_ns,
            tuple(context.fill_scenarios.values()),
        )
    )


@mypyc_attr(acyclic=True)
class _CapturedOrder:
    """What a snapshot holds of an open order."""

    def __init__(self, order: OpenOrder) -> None:
        level, queue = order.level, order.queue
        self.names = order.names
        self.sign = order.sign
        self.limit = order.limit
        self.instructions = order.instructions
        self.order_qty = order.order_qty
        self.leaves_qty = order.leaves_qty
        self.entry_seq = order.entry_seq
        self.display_qty = order.display_qty
        self.price = i64(0) if level is None else level.price
        self.priority_seq = i64(0) if level is None else order.priority_seq
        self.hidden_priority_seq = i64(0) if queue is None else queue.priority_seq(order)
        self.expires_ns = order.expires_ns
        self.queued = order.queued
        self.public_id = order.public_id

    def stored(self, table: "_InstructionsTable") -> Any:
        return _OrderState(
            id_of(self.names, 0, len(self.names)),
            user_of(self.names, 0),
            self.sign,
            self.limit,
            table.number(self.instructions),
            self.order_qty,
            self.leaves_qty,
            self.entry_seq,
            self.display_qty,
            self.price,
            self.priority_seq,
            self.hidden_priority_seq,
            self.expires_ns,
            self.queued,
        )


class _CapturedBook:
    """A copy of a settled book, and the part of it that has been encoded."""

    def __init__(self, book: OrderBook) -> None:
        self.symbol = book.symbol
        self._state = _without_orders(book)
        self._orders = _captured_orders(book)
        self._count = len(self._orders)
        if book.order_feed is not None:
            ids = [order.public_id for order in self._orders]
            self._state.public_ids = (book.order_feed.last_id, *ids)
        self._orders.reverse()  # each is freed as it is encoded
        self._table = _InstructionsTable()
        self._encoded: list[bytes] = []

    @property
    def is_encoded(self) -> bool:
        return not self._orders

    def encode_some(self, most: i64) -> i64:
        """Encodes the next orders, and returns how many."""
        count = min(most, len(self._orders))
        rows = [self._orders.pop().stored(self._table) for _ in range(count)]
        self._encoded.append(encode_rows(rows))
        return count

    def result(self) -> bytes:
        state: Any = self._state
        state.instructions = list(self._table.numbers)
        state.orders = Raw(joined_rows(self._count, self._encoded))
        return encode(state)


def _captured_orders(book: OrderBook) -> list[_CapturedOrder]:
    """Returns the displayed orders by level, worst first, and then the others by entry."""
    captured: list[_CapturedOrder] = []
    for side in (book.bids, book.asks):
        for level in side.displayed.levels:
            order = level.first
            while order is not None:
                captured.append(_CapturedOrder(order))
                order = order.behind
    if len(captured) < book.orders.count:
        others = [other for other in book.orders.all() if other.level is None]
        captured += [_CapturedOrder(other) for other in sorted(others, key=entry_seq_of)]
    return captured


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


def _without_orders(book: OrderBook) -> BookState:
    quotes = [
        (bid.venue, _quoted_price(bid), bid.shares, _quoted_price(ask), ask.shares)
        for bid, ask in zip(book.bids.venues, book.asks.venues, strict=True)
    ]
    return BookState(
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
        instructions=[],
        orders=[],
        recent_orders=tuple(book.recent_orders.items()),
        day=save_day(book),
        owed_fills=tuple(sorted(book.owed_fills)),
    )


def _quoted_price(quoted: VenueSide) -> int:
    return abs(quoted.price) if quoted.shares else 0


def _side_state(side: BookSide) -> SideState:
    return SideState(side.unstable, side.imbalanced, side.unstable_level, side.band)
