"""The net changes to one symbol's displayed orders, which the public `Market` has not yet had.

Most orders come and go between two updates of the `Market`, and so never become an object.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.feed import OrderAdded, OrderDeleted, OrderExecuted, OrderModified
from slackwater.market import Market
from slackwater.records.layouts import ORDER_ADDED, ORDER_DELETED, ORDER_EXECUTED, QUOTE_SIDES
from slackwater.records.names import hash_of_number
from slackwater.records.reader import RecordReader

_BID: Final[i64] = QUOTE_SIDES.index("bid")
_FEWEST_ROWS: Final = 16
_GONE: Final = -1

# The words of an order's row.
_ID: Final = 0  # 0 in an empty row
_IS_NEW: Final = 1  # the market does not hold the order
_SIGN: Final = 2  # 1 for a bid and -1 for an offer, if it has been added
_PRICE: Final = 3  # `_GONE` once deleted, and 0 if it has only traded
_QTY: Final = 4  # with a price of 0, the shares traded, negated
_RANK: Final = 5  # if it has gone last in time, the count of such moves by then
_TIME: Final = 6  # of that move
_ROW_WORDS: Final = 7


@final
class OrderChanges:
    """A row for each changed order, by its id, in an open-addressed table."""

    def __init__(self) -> None:
        self._words = vec[i64]([0] * (_FEWEST_ROWS * _ROW_WORDS))
        self._rows: i64 = _FEWEST_ROWS
        self._used_rows: i64 = 0
        self._moves: i64 = 0

    def note(self, item: RecordReader) -> None:
        """Notes that an order was added, modified, deleted or executed."""
        if 2 * self._used_rows >= self._rows:
            self._rebuild()
        words, at = self._words, self._find(item.order_id)
        if not words[at + _ID]:
            self._used_rows += 1
            words[at + _ID] = item.order_id
            if item.type == ORDER_ADDED:
                words[at + _IS_NEW] = 1
        if item.type == ORDER_EXECUTED:
            words[at + _QTY] = words[at + _QTY] - item.order_qty
        elif item.type == ORDER_DELETED:
            words[at + _PRICE] = _GONE
            words[at + _QTY] = 0
        else:
            words[at + _PRICE] = item.order_price
            words[at + _QTY] = item.order_qty
            if item.type == ORDER_ADDED:
                words[at + _SIGN] = i64(1) if item.order_side == _BID else i64(-1)
            if item.type == ORDER_ADDED or not item.keeps_priority:
                self._moves += 1
                words[at + _RANK] = self._moves
                words[at + _TIME] = item.time

    def _find(self, id: i64) -> i64:
        """Returns where an order's row begins, or else the empty row that it would take."""
        mask = self._rows - 1
        row = hash_of_number(id) & mask
        while held := self._words[row * _ROW_WORDS + _ID]:
            if held == id:
                break
            row = (row + 1) & mask
        return row * _ROW_WORDS

    def _rebuild(self) -> None:
        """Forgets the orders that came and went, and makes room for as many again as are left."""
        old, old_rows = self._words, self._rows
        self._used_rows = 0
        for row in range(old_rows):
            if _matters(old, row * _ROW_WORDS):
                self._used_rows += 1
        self._rows = _FEWEST_ROWS
        while self._rows < 4 * self._used_rows:
            self._rows *= 2
        size: int = self._rows * _ROW_WORDS
        self._words = vec[i64]([0] * size)
        for row in range(old_rows):
            start: i64 = row * _ROW_WORDS
            if _matters(old, start):
                at = self._find(old[start + _ID])
                for word in range(i64(_ROW_WORDS)):
                    self._words[at + word] = old[start + word]

    def apply_to(self, market: Market, symbol: str) -> None:
        """Gives the market the changes. Orders that went last in time go in their turn."""
        starts: dict[int, int] = {}  # by rank
        for row in range(self._rows):
            at: i64 = row * _ROW_WORDS
            if not _matters(self._words, at):
                continue
            if self._words[at + _RANK]:
                starts[self._words[at + _RANK]] = at
            else:
                self._apply_row(market, symbol, at)
        for rank in sorted(starts):
            self._apply_row(market, symbol, starts[rank])

    def _apply_row(self, market: Market, symbol: str, at: i64) -> None:
        words = self._words
        id, time = words[at + _ID], words[at + _TIME]
        price, qty = words[at + _PRICE], words[at + _QTY]
        if not price:
            market.apply(OrderExecuted(symbol, time, id, price, -qty, 0))
        elif not qty:
            market.apply(OrderDeleted(symbol, time, id))
        elif not words[at + _SIGN]:
            market.apply(OrderModified(symbol, time, id, price, qty, words[at + _RANK] == 0))
        else:
            if not words[at + _IS_NEW]:
                market.apply(OrderDeleted(symbol, time, id))  # it left, and is displayed again
            is_bid = words[at + _SIGN] > 0
            market.apply(OrderAdded(symbol, time, id, "bid" if is_bid else "ask", price, qty))


def _matters(words: vec[i64], at: i64) -> bool:
    """Whether a row is of an order that the market holds, or should."""
    return words[at + _ID] != 0 and (words[at + _IS_NEW] == 0 or words[at + _QTY] != 0)
