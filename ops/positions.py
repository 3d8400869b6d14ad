"""Positions, fees and P&L at average cost, worked out from reports. No I/O.

Prices and amounts are millionths of a dollar, and fees are exact dollars. A position runs from the
first report on, over any number of days. So it is the whole truth only if that was report 1, which
`Positions.is_complete` says.
"""

from collections import deque
from collections.abc import Mapping
from decimal import Decimal
from typing import Final, NamedTuple

from msgspec import Struct

from slackwater.events import Accepted, Broken, Canceled, Event, Replaced, Restated, Routed, Trade
from slackwater.market import Book
from slackwater.prices import DOLLAR

KEPT_FILLS: Final = 5000  # for each user and symbol; see `_Position.undo`
_ROUTED: Final = 0  # in place of a trade id, since a routed fill cannot be broken


class Valuation(Struct, gc=False):
    """A position at a mark. Prices and amounts are exact dollars.

    Attributes:
        shares: The shares held, negative if short.
        bought: The shares bought, less those of broken trades. `sold` is the same for sales.
        average_cost: The average price of the shares held, before fees. None if there are none.
        mark: The price at which the shares are valued.
        realized: The gain on the shares that have been closed, before fees.
        unrealized: The gain on the shares held, at the mark.
        fees: The fees paid, less rebates.
        pnl: `realized` plus `unrealized`, less `fees`.
    """

    user: str
    symbol: str
    shares: int
    bought: int
    sold: int
    average_cost: Decimal | None
    mark: Decimal
    realized: Decimal
    unrealized: Decimal
    fees: Decimal
    pnl: Decimal


class _Fill(NamedTuple):
    trade_id: int
    shares: int  # negative for a sale
    price: int


class _Holding(NamedTuple):
    """Shares and what they cost. Both are negative when short."""

    shares: int = 0
    cost: int = 0

    def after(self, fill: _Fill) -> "_Holding":
        shares = self.shares + fill.shares
        if self.shares * fill.shares >= 0:
            return _Holding(shares, self.cost + fill.shares * fill.price)
        if self.shares * shares > 0:
            return _Holding(shares, self.cost * shares // self.shares)
        return _Holding(shares, shares * fill.price)


class _Position:
    """One user's account in one symbol."""

    def __init__(self) -> None:
        self.holding = _Holding()
        self.cash = 0  # before fees
        self.fees = Decimal(0)
        self.bought = self.sold = 0
        self._fills: deque[_Fill] = deque()
        self._before_fills = _Holding()

    def add(self, fill: _Fill, fee: Decimal | None) -> None:
        """Books a fill."""
        self._count(fill, 1, fee)
        self._hold(fill)

    def undo(self, fill: _Fill, refund: Decimal | None) -> None:
        """Takes a broken fill out, as if it had never happened.

        A fill older than the last `KEPT_FILLS` is reversed at its own price instead. The shares,
        fees and P&L are the same either way. Only the average cost differs, and with it the split
        between realized and unrealized.
        """
        self._count(fill, -1, refund)
        if fill in self._fills:
            self._fills.remove(fill)
            self.holding = self._before_fills
            for kept in self._fills:
                self.holding = self.holding.after(kept)
        else:
            self._hold(fill._replace(shares=-fill.shares))

    def _count(self, fill: _Fill, times: int, fee: Decimal | None) -> None:
        self.cash -= times * fill.shares * fill.price
        self.bought += times * max(fill.shares, 0)
        self.sold += times * max(-fill.shares, 0)
        self.fees += fee or 0

    def _hold(self, fill: _Fill) -> None:
        self.holding = self.holding.after(fill)
        self._fills.append(fill)
        if len(self._fills) > KEPT_FILLS:
            self._before_fills = self._before_fills.after(self._fills.popleft())


class _OpenOrder(Struct, gc=False):
    sign: int
    qty: int  # fills included
    filled: int = 0


class Positions:
    """The positions of every user that some reports name: a member's own, or all for an operator.

    Apply the reports in order, starting with number `first_report`. Open orders are followed too,
    because a routed fill does not state its side.
    """

    def __init__(self, first_report: int = 1) -> None:
        self.is_complete = first_report == 1
        self._positions: dict[tuple[str, str], _Position] = {}  # by user and symbol
        self._orders: dict[str, dict[tuple[str, str], _OpenOrder]] = {}  # by user, symbol and id
        self._last_prices: dict[str, int] = {}

    def apply(self, event: Event) -> None:
        """Takes the next report, of any type."""
        if isinstance(event, Accepted):
            entered = _OpenOrder(1 if event.side == "buy" else -1, event.qty)
            self._orders.setdefault(event.user, {})[event.symbol, event.id] = entered
        elif isinstance(event, Canceled):
            self._orders.get(event.user, {}).pop((event.symbol, event.id), None)
        elif isinstance(event, Replaced | Restated | Routed):
            order = self._orders.get(event.user, {}).get((event.symbol, event.id))
            if order and isinstance(event, Routed):
                fill = _Fill(_ROUTED, order.sign * event.qty, event.price)
                self._add(event.user, event.symbol, event.id, fill, event.fee)
            elif order:
                order.qty = event.qty + (order.filled if isinstance(event, Restated) else 0)
        elif isinstance(event, Trade | Broken):
            self._book_side(event, event.buy_user, event.buy, event.qty, event.buy_fee)
            self._book_side(event, event.sell_user, event.sell, -event.qty, event.sell_fee)

    def open_orders(self) -> dict[str, int]:
        """Returns the number of open orders of each user who has had an order accepted."""
        return {user: len(orders) for user, orders in self._orders.items()}

    def symbols(self) -> list[str]:
        """Returns the symbols in which someone holds shares, and which therefore need a mark."""
        return sorted({key[1] for key, one in self._positions.items() if one.holding.shares})

    def value(self, marks: Mapping[str, int]) -> list[Valuation]:
        """Values every position, in the order of user and symbol.

        A symbol with no mark, or a mark of 0, is valued at its last fill in these reports.
        """
        return [
            _value(user, symbol, position, marks.get(symbol) or self._last_prices[symbol])
            for (user, symbol), position in sorted(self._positions.items())
        ]

    def _book_side(
        self, event: Trade | Broken, user: str, id: str, shares: int, fee: Decimal | None
    ) -> None:
        if not user:  # a member's copy leaves out the other party
            return
        fill = _Fill(event.trade_id, shares, event.price)
        if isinstance(event, Trade):
            self._add(user, event.symbol, id, fill, fee)
        elif position := self._positions.get((user, event.symbol)):
            position.undo(fill, fee)

    def _add(self, user: str, symbol: str, id: str, fill: _Fill, fee: Decimal | None) -> None:
        if (user, symbol) not in self._positions:
            self._positions[user, symbol] = _Position()
        self._positions[user, symbol].add(fill, fee)
        self._last_prices[symbol] = fill.price
        if order := self._orders.get(user, {}).get((symbol, id)):
            order.filled += abs(fill.shares)
            if order.filled >= order.qty:
                del self._orders[user][symbol, id]


def mark_of(book: Book) -> int:
    """Returns a public book's midpoint, or else today's last trade, or else 0."""
    nbbo = book.nbbo()
    if nbbo.bid and nbbo.ask:
        return (nbbo.bid + nbbo.ask) // 2
    return book.last_trade.price if book.last_trade else 0


def _value(user: str, symbol: str, position: _Position, mark: int) -> Valuation:
    shares, cost = position.holding
    realized, unrealized = _dollars(position.cash + cost), _dollars(shares * mark - cost)
    return Valuation(
        user,
        symbol,
        shares,
        position.bought,
        position.sold,
        _dollars(cost // shares) if shares else None,
        _dollars(mark),
        realized,
        unrealized,
        _plain(position.fees),
        _plain(realized + unrealized - position.fees),
    )


def _dollars(millionths: int) -> Decimal:
    return _plain(Decimal(millionths) / DOLLAR)


def _plain(amount: Decimal) -> Decimal:
    """Returns an amount with two decimals, or as many more as it needs."""
    cents = amount.quantize(Decimal("0.01"))
    return cents if cents == amount else amount.normalize()
