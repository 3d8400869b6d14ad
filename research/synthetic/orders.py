"""What both mixes share: names, ids, and a shadow price-time book of the orders that they sent.

A stream gets no reports, so that book is how it knows which orders are still there to cancel.
Prices here are in ticks, and a sign is +1 for a buy and -1 for a sell.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.messages import Side
from slackwater.research.synthetic.rng import SeededRandom

MAKERS: Final[tuple[str, ...]] = ("maker1", "maker2", "maker3", "maker4")
TAKERS: Final[tuple[str, ...]] = ("fast1", "fast2")
FUNDS: Final[tuple[str, ...]] = ("fund1", "fund2")
DESKS: Final[tuple[str, ...]] = ("desk1", "desk2")  # two users of one firm
BROKER: Final = "broker"
USERS: Final[tuple[str, ...]] = (*MAKERS, *TAKERS, *FUNDS, *DESKS, BROKER)

LOT: Final = 100


def symbol_name(stem: str, index: i64) -> str:
    """Returns the stem followed by AA, AB and so on, with more letters as they are needed."""
    letters = ""
    while index or len(letters) < 2:
        letters = chr(ord("A") + index % 26) + letters
        index //= 26
    return stem + letters


def side_of(sign: i64) -> Side:
    """Returns the side that a sign stands for."""
    return "buy" if sign > 0 else "sell"


@final
class Ids:
    """A source of order ids that never repeat."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._count: i64 = 0

    def take(self) -> str:
        """Returns the next id."""
        self._count += 1
        return self._prefix + str(self._count)


@final
class SentOrder:
    """A displayed order that was sent. While it rests, it is linked into the queue at its price."""

    def __init__(self, book: i64, id: str, user: str, sign: i64, ticks: i64, qty: i64) -> None:
        self.book = book
        self.id = id
        self.user = user
        self.sign = sign
        self.ticks = ticks
        self.qty = qty  # open
        self.names = b""  # as its records have them, once one is written
        self.place: i64 = 0  # in `ShadowBooks.live`
        self.ahead: SentOrder | None = None
        self.behind: SentOrder | None = None


@final
class _ShadowLevel:
    def __init__(self) -> None:
        self.first: SentOrder | None = None
        self.last: SentOrder | None = None


_EMPTY: Final = -1_000_000_000_000


@final
class _ShadowSide:
    """One side's levels by rank, which is the price times the sign: the highest trades first."""

    def __init__(self) -> None:
        self.levels: dict[int, _ShadowLevel] = {}
        self.best: i64 = _EMPTY


@final
class ShadowBooks:
    """A price-time book for each symbol, and every resting order in one list to draw from."""

    def __init__(self, count: i64) -> None:
        self.live: list[SentOrder] = []
        self._sides = [_ShadowSide() for _ in range(2 * count)]

    def any_order(self, rng: SeededRandom) -> SentOrder:
        """Draws one of the resting orders, of which there must be some."""
        return self.live[rng.below(len(self.live))]

    def best_ticks(self, book: i64, sign: i64) -> i64:
        """Returns the best price of a side, or 0."""
        best = self._side(book, sign).best
        return 0 if best == _EMPTY else best * sign

    def take(self, book: i64, sign: i64, ticks: i64, qty: i64) -> i64:
        """Matches an active order, and returns its unfilled shares."""
        contra = self._side(book, -sign)
        while qty and contra.best >= -sign * ticks:
            order = contra.levels[contra.best].first
            assert order is not None
            filled = min(qty, order.qty)
            qty -= filled
            order.qty -= filled
            if not order.qty:
                self.remove(order)
        return qty

    def enter(self, order: SentOrder) -> None:
        """Matches an order, and rests what is left of it."""
        order.qty = self.take(order.book, order.sign, order.ticks, order.qty)
        if not order.qty:
            return
        side, rank = self._side(order.book, order.sign), order.sign * order.ticks
        level = side.levels.get(rank)
        if level is None:
            level = side.levels[rank] = _ShadowLevel()
            side.best = max(side.best, rank)
        order.ahead = level.last
        if level.last is None:
            level.first = order
        else:
            level.last.behind = order
        level.last = order
        order.place = len(self.live)
        self.live.append(order)

    def first(self, book: i64, sign: i64) -> SentOrder | None:
        """Returns the order with priority on a side."""
        side = self._side(book, sign)
        return None if side.best == _EMPTY else side.levels[side.best].first

    def remove(self, order: SentOrder) -> None:
        """Takes a resting order out."""
        side, rank = self._side(order.book, order.sign), order.sign * order.ticks
        level = side.levels[rank]
        if order.ahead is None:
            level.first = order.behind
        else:
            order.ahead.behind = order.behind
        if order.behind is None:
            level.last = order.ahead
        else:
            order.behind.ahead = order.ahead
        order.ahead = order.behind = None
        if level.first is None:
            del side.levels[rank]
            if rank == side.best:
                side.best = max(side.levels) if side.levels else _EMPTY
        moved = self.live.pop()
        if moved is not order:
            self.live[order.place] = moved
            moved.place = order.place

    def _side(self, book: i64, sign: i64) -> _ShadowSide:
        return self._sides[2 * book + 1 if sign > 0 else 2 * book]
