"""One symbol's orders, and the few things that can be done to one: rest, reduce, cancel, trade.

The rules that decide which to do are in the other modules. An order with no open shares is on no
list, bar the refills and the expiries, which skip it.
"""
# Compiled with mypyc.

from typing import Any, Final, get_args

from mypy_extensions import i64

from slackwater import events, feed
from slackwater.shards.context import Context
from slackwater.shards.market import Market, Side
from slackwater.shards.open_orders import OpenOrders
from slackwater.shards.order import ABSENT, BUY, Order
from slackwater.shards.pricing import display_price, resting_price
from slackwater.shards.reserve import Dice, needs_refill
from slackwater.shards.sessions import REGULAR
from slackwater.shards.terms import D_LIMIT

DISPLAYED: Final = 1
DISCRETION: Final = 2
RECHECK: Final = 4
UNSTABLE: Final = 8
RETAIL: Final = 16
PROVIDER: Final = 32
ISO: Final = 64
_CONDITIONS: Final[list[Any]] = [
    tuple(name for bit, name in enumerate(get_args(events.Condition)) if marks >> bit & 1)
    for marks in range(2 * ISO)
]

# Compiled code finds a Final name without a look-up.
_Canceled: Final[Any] = events.Canceled
_Trade: Final[Any] = events.Trade
_Print: Final[Any] = feed.Print


class Book(Market):
    """A market with its open orders."""

    def __init__(self, symbol: str, context: Context) -> None:
        super().__init__(context.publishing)
        self.symbol = symbol
        self.context = context
        self.orders = OpenOrders(symbol, context.owners)
        context.owners.symbols.append(self.orders)
        self.calm = False  # no request needs settling, unless it leaves an order slid or hidden
        self.refills: list[Order] = []
        self.dice = Dice(0, symbol)
        self.clock: i64 = 0  # the last stamp given
        self.trades: i64 = 0
        self.awaits_opening = False
        self.leaves_pilot = False
        self.published = Published()

    def __del__(self) -> None:
        """The garbage collector does not see orders, so their links are undone here."""
        for order in self.orders.all():
            order.ahead = order.behind = None
            order.level = None
            order.queue = None

    def configure(self) -> None:
        """Takes up the settings, which change only before trading."""
        settings = self.context.settings
        self.dice = Dice(settings.seed, self.symbol)
        self.midpoint_constraint = settings.non_displayed_sliding == "midpoint"
        self.extended_hours = self.context.phase != REGULAR
        self.revise()

    def stamp(self) -> i64:
        """A timestamp newer than all before it."""
        self.clock += 1
        return self.clock

    def display(self, side: Side, order: Order, shares: i64) -> None:
        """Shows shares at the order's display price. With no such price, 11.230(a) cancels it."""
        price = display_price(self, side, order.terms, order.limit)
        if price == ABSENT:
            self.cancel(order, "unfilled")
        else:
            side.displayed.add(order, price, shares, self.stamp())
            if price != order.limit:
                self.calm = False

    def hide(self, side: Side, order: Order, stamp: i64) -> None:
        """Rests an order's non-displayed shares."""
        self.calm = False
        side.hidden.add(order, resting_price(self, side, order.terms), stamp, self.clock)

    def lift(self, side: Side, order: Order) -> None:
        """Takes an order off the book. It stays open."""
        side.displayed.remove(order)
        if order.queue is not None:
            side.hidden.remove(order)
        if order.terms.kind == D_LIMIT:
            side.d_limits.pop(order.entry, None)

    def reduce(self, order: Order, shares: i64, displayed: bool) -> None:
        """Takes open shares off the displayed part, or else off the non-displayed part first."""
        side = self.side_of(order)
        if shares == order.open:
            self._close(side, order)
            return
        order.open -= shares
        from_display = shares if displayed else order.shown - order.open
        if from_display > 0:
            side.displayed.shrink(order, from_display)
        queue = order.queue
        if queue is None:
            return
        if order.open == order.shown:
            side.hidden.remove(order)
        elif displayed and needs_refill(order, self.round_lot):
            self.refills.append(order)
        else:
            queue.track.note_size(order)

    def cancel(self, order: Order, reason: str) -> None:
        context = self.context
        context.events.append(
            _Canceled(self.symbol, context.time, order.id, order.user, order.open, reason)
        )
        self._close(self.side_of(order), order)

    def _close(self, side: Side, order: Order) -> None:
        self.lift(side, order)
        order.open = 0
        if order.listed:
            self.orders.remove(order)

    def restate(self, order: Order, reason: Any) -> None:
        time = self.context.time
        price = order.limit_price()
        self.context.events.append(
            events.Restated(self.symbol, time, order.id, order.user, order.open, price, reason)
        )

    def report_trade(
        self, order: Order, other: Order, price: i64, shares: i64, marks: i64, opening: bool
    ) -> None:
        """Reports a fill. `order` took it, unless in the opening, and `price` is in its terms."""
        context = self.context
        buy, sell = (order, other) if order.sign == BUY else (other, order)
        price *= order.sign
        self.trades += 1
        if shares >= self.round_lot:
            self.note_sale(price)
        context.events.append(
            _Trade(
                self.symbol,
                context.time,
                price,
                shares,
                buy.id,
                sell.id,
                buy.user,
                sell.user,
                None if opening else "buy" if order is buy else "sell",
                self.trades,
                _CONDITIONS[marks],
            )
        )
        if context.publishing:
            iso = marks & ISO != 0
            odd_lot = shares < self.round_lot
            exempt = iso or opening or self.crossed
            extended = self.extended_hours
            context.feed.append(
                _Print(
                    self.symbol, context.time, price, shares, self.trades,
                    iso, extended, odd_lot, exempt, opening,
                )
            )  # fmt: skip


class Published:
    """What the feed last said of our quote and of the Retail Liquidity Identifier."""

    def __init__(self) -> None:
        self.bid: i64 = 0
        self.bid_size: i64 = 0
        self.ask: i64 = 0
        self.ask_size: i64 = 0
        self.retail_buy = False
        self.retail_sell = False
