"""What both mixes share: names, ids, and a shadow price-time book of the orders that they sent.

A stream gets no reports, so that book is how it knows which orders are still there to cancel.
Prices here are in ticks, and a sign is +1 for a buy and -1 for a sell.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter
from mypy_extensions import i64, mypyc_attr, u8

from slackwater.messages import Side
from slackwater.records.names import pack_names
from slackwater.research.synthetic.rng import SeededRandom

MAKERS: Final[tuple[str, ...]] = ("maker1", "maker2", "maker3", "maker4")
TAKERS: Final[tuple[str, ...]] = ("fast1", "fast2")
FUNDS: Final[tuple[str, ...]] = ("fund1", "fund2")
DESKS: Final[tuple[str, ...]] = ("desk1", "desk2")  # two users of one firm
BROKER: Final = "broker"
USERS: Final[tuple[str, ...]] = (*MAKERS, *TAKERS, *FUNDS, *DESKS, BROKER)

LOT: Final = 100

_ZERO: Final = 0x30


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
    """A source of order ids that never repeat. Each is a prefix and a number."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self._count: i64 = 0
        self._names = BytesWriter()

    def take(self) -> str:
        """Returns the next id."""
        return self.text(self.take_number())

    def take_number(self) -> i64:
        """Returns the number of the next id."""
        self._count += 1
        return self._count

    def text(self, number: i64) -> str:
        """Returns the id with this number."""
        return self.prefix + str(number)

    def names(self, front: bytes, number: i64) -> bytes:
        """Returns a record's names, given all of them up to the number of the id."""
        names = self._names
        names.truncate(0)
        names.write(front)
        rest = number
        while rest:
            names.append(u8(_ZERO))
            rest //= 10
        at: i64 = len(names)
        while number:
            at -= 1
            names[at] = u8(_ZERO + number % 10)
            number //= 10
        return names.getvalue()


@final
class Sender:
    """One user in one symbol, and the source of its ids."""

    def __init__(self, symbol: str, user: str, ids: Ids) -> None:
        self.symbol = symbol
        self.user = user
        self.ids = ids
        self._front = pack_names(symbol, user, ids.prefix)

    def names(self, number: i64) -> bytes:
        """Returns the names of its order with this number, as a record has them."""
        return self.ids.names(self._front, number)


@final
class Senders:
    """Some users, each in every symbol. A `Sender` is made when it is first drawn."""

    def __init__(self, symbols: list[str], users: tuple[str, ...], ids: Ids) -> None:
        self._symbols = symbols
        self._users = users
        self._ids = ids
        self._senders: list[Sender | None] = [None] * (len(symbols) * len(users))

    def pick(self, rng: SeededRandom, book: i64) -> Sender:
        """Draws one of the users, in the symbol with this index."""
        users: i64 = len(self._users)
        user = rng.below(users)
        sender = self._senders[book * users + user]
        if sender is None:
            sender = Sender(self._symbols[book], self._users[user], self._ids)
            self._senders[book * users + user] = sender
        return sender


@final
@mypyc_attr(free_list_len=1)
class SentOrder:
    """A displayed order that was sent. While it rests, it is linked into the queue at its price."""

    def __init__(self, book: i64, sender: Sender, sign: i64, ticks: i64, qty: i64) -> None:
        self.book = book
        self.sender = sender
        self.number = sender.ids.take_number()
        self.sign = sign
        self.ticks = ticks
        self.qty = qty  # open
        self._names = b""
        self.place: i64 = 0  # in `ShadowBooks.live`
        self.level: _ShadowLevel | None = None
        self.ahead: SentOrder | None = None
        self.behind: SentOrder | None = None

    @property
    def id(self) -> str:
        return self.sender.ids.text(self.number)

    @property
    def names(self) -> bytes:
        """Its symbol, user and id, as its records have them."""
        if not len(self._names):
            self._names = self.sender.names(self.number)
        return self._names


@final
@mypyc_attr(free_list_len=1)
class _ShadowLevel:
    def __init__(self, rank: i64) -> None:
        self.rank = rank
        self.first: SentOrder | None = None
        self.last: SentOrder | None = None


_EMPTY: Final = -1_000_000_000_000


@final
class _ShadowSide:
    """One side's levels by rank, which is the price times the sign: the last trades first."""

    def __init__(self) -> None:
        self.levels: list[_ShadowLevel] = []
        self.best: i64 = _EMPTY

    def level_at(self, rank: i64) -> _ShadowLevel:
        """Returns the level of a rank, which it makes if there is none."""
        place = self._place_of(rank)
        if rank <= self.best and self.levels[place].rank == rank:
            return self.levels[place]
        level = _ShadowLevel(rank)
        self.levels.insert(place, level)
        self.best = max(self.best, rank)
        return level

    def drop(self, level: _ShadowLevel) -> None:
        self.levels.pop(self._place_of(level.rank))
        self.best = self.levels[-1].rank if self.levels else i64(_EMPTY)

    def _place_of(self, rank: i64) -> i64:
        levels = self.levels
        low: i64 = 0
        high: i64 = len(levels)
        while low < high:
            middle = (low + high) >> 1
            if levels[middle].rank < rank:
                low = middle + 1
            else:
                high = middle
        return low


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
        return i64(0) if best == _EMPTY else best * sign

    def take(self, book: i64, sign: i64, ticks: i64, qty: i64) -> i64:
        """Matches an active order, and returns its unfilled shares."""
        contra = self._side(book, -sign)
        while qty and contra.best >= -sign * ticks:
            order = contra.levels[-1].first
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
        level = order.level = self._side(order.book, order.sign).level_at(order.sign * order.ticks)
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
        return None if side.best == _EMPTY else side.levels[-1].first

    def remove(self, order: SentOrder) -> None:
        """Takes a resting order out."""
        level = order.level
        assert level is not None
        if order.ahead is None:
            level.first = order.behind
        else:
            order.ahead.behind = order.behind
        if order.behind is None:
            level.last = order.ahead
        else:
            order.behind.ahead = order.ahead
        order.ahead = order.behind = None
        order.level = None
        if level.first is None:
            self._side(order.book, order.sign).drop(level)
        moved = self.live.pop()
        if moved is not order:
            self.live[order.place] = moved
            moved.place = order.place

    def _side(self, book: i64, sign: i64) -> _ShadowSide:
        return self._sides[2 * book + 1 if sign > 0 else 2 * book]
