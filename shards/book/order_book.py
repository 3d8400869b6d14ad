"""One symbol's order book, and the basic operations on an order: reduce, cancel, restate, trade.

`slackwater.shards.rules` decides which to do. An order with no open shares is on no list, except
for the refills and the expiries, which skip it.
"""
# Compiled with mypyc.

from collections import OrderedDict
from typing import Any, Final, get_args

from mypy_extensions import i64

from slackwater import events
from slackwater.fields import check_covers
from slackwater.records.layouts import CONDITIONS, TAKERS
from slackwater.records.names import pack_names
from slackwater.shards.book.context import REGULAR, Context
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.open_orders import OpenOrders
from slackwater.shards.book.order import BUY, OpenOrder
from slackwater.shards.book.order_feed import OrderFeed
from slackwater.shards.book.randomness import RandomGenerator
from slackwater.shards.book.tree import Node, Tree

# A trade's conditions, as bits.
DISPLAYED: Final = 1
DISCRETION: Final = 2
RECHECK: Final = 4
UNSTABLE: Final = 8
RETAIL: Final = 16
PROVIDER: Final = 32
ISO: Final = 64
TRADE_NOW: Final = 128
AUCTION: Final = 256
_BITS: Final = {
    "displayed": DISPLAYED,
    "discretion": DISCRETION,
    "recheck": RECHECK,
    "unstable": UNSTABLE,
    "retail": RETAIL,
    "provider": PROVIDER,
    "iso": ISO,
    "trade_now": TRADE_NOW,
    "auction": AUCTION,
}
check_covers(
    get_args(events.Condition),
    _BITS,
    "give it a bit in shards/book/order_book.py, and set that bit in shards/rules/matching.py",
)
assert all(_BITS[name] == 1 << bit for bit, name in enumerate(CONDITIONS)), "take the next free bit"

_NO_TAKER: Final[i64] = TAKERS.index(None)
_BUYER_TOOK: Final[i64] = TAKERS.index("buy")
_SELLER_TOOK: Final[i64] = TAKERS.index("sell")


class OrderBook(MarketState):
    """One symbol's market state together with its open orders."""

    def __init__(self, symbol: str, context: Context) -> None:
        super().__init__(context.publishing, context.rules)
        self.symbol = symbol
        self.names = pack_names(symbol)  # as its feed items hold them
        self.context = context
        self.orders = OpenOrders(symbol, context.owners)
        context.owners.symbols.append(self.orders)
        # While true, a request needs no settling. Sliding or hiding an order clears it.
        self.needs_no_repricing = False
        self.refills = Tree()  # the reserve orders that may need a refill, by entry
        self.random = RandomGenerator(0, symbol)
        self.priority_counter: i64 = 0  # the last priority sequence given out
        self.trades: i64 = 0
        # For `slackwater.shards.rules.risk`, as in `BookState`.
        self.recent_orders: OrderedDict[tuple[str, int, int, int], tuple[int, str]] = OrderedDict()
        self.awaits_capture = False  # a snapshot in the making needs it as it is
        self.awaits_opening = False
        self.leaves_pilot = False
        self.published = Published()
        self.order_feed: OrderFeed | None = None
        if context.settings.deep_plus:
            self.set_order_feed(OrderFeed(symbol, context))

    def __del__(self) -> None:
        """Unlinks the orders from one another, since the garbage collector does not see them."""
        for order in self.orders.all():
            order.ahead = order.behind = None
            order.level = None
            order.queue = None

    def configure(self) -> None:
        """Takes up the settings, which change only before trading."""
        settings = self.context.settings
        self.rules = self.context.rules
        self.has_collars = settings.collars
        self.random = RandomGenerator(settings.seed, self.symbol)
        self.midpoint_constraint = settings.non_displayed_sliding == "midpoint"
        self.extended_hours = self.context.phase != REGULAR
        self.recompute()

    def set_order_feed(self, order_feed: OrderFeed | None) -> None:
        self.order_feed = order_feed
        self.bids.displayed.order_feed = self.asks.displayed.order_feed = order_feed

    def note_displayed_fill(self, maker: OpenOrder, price: i64, shares: i64) -> None:
        """Tells the order-by-order feed whose displayed shares the next `report_trade` fills."""
        if self.order_feed is not None:
            self.order_feed.executed(maker, abs(price), shares, self.trades + 1)

    def next_priority_seq(self) -> i64:
        """Returns a priority sequence that is later than all before it."""
        self.priority_counter += 1
        return self.priority_counter

    def unlink(self, side: BookSide, order: OpenOrder) -> None:
        """Takes an order out of its price level and its queue. The order stays open."""
        side.displayed.remove(order)
        if order.queue is not None:
            side.hidden.remove(order)
        if order.instructions.steps_back:
            side.remove_d_limit(order)

    def reduce(self, order: OpenOrder, shares: i64, displayed: bool) -> None:
        """Takes open shares off the displayed part, or else off the non-displayed part first."""
        assert 0 < shares <= order.leaves_qty, "an order lost shares that it did not have"
        side = self.side_of(order)
        if shares == order.leaves_qty:
            self._close(side, order)
            return
        order.leaves_qty -= shares
        from_display = shares if displayed else order.display_qty - order.leaves_qty
        if from_display > 0:
            side.displayed.shrink(order, from_display)
        if order.queue is None:
            return
        if order.leaves_qty == order.display_qty:
            side.hidden.remove(order)
        elif not displayed:
            side.hidden.resized(order)
        elif order.needs_refill(self.round_lot):
            self.await_refill(order)

    def await_refill(self, order: OpenOrder) -> None:
        """Lists a reserve order for settling to refill."""
        self.refills.discard(0, 0, order.entry_seq)
        self.refills.add(Node(order, 0, 0))

    def cancel(self, order: OpenOrder, reason: str) -> None:
        """Ends an order, and reports its open shares as canceled."""
        context = self.context
        context.events.canceled(context.time, order.names, order.leaves_qty, reason)
        self._close(self.side_of(order), order)

    def _close(self, side: BookSide, order: OpenOrder) -> None:
        self.unlink(side, order)
        order.leaves_qty = 0
        if order.indexed:
            self.orders.remove(order)

    def restate(self, order: OpenOrder, reason: Any) -> None:
        """Reports that the exchange has changed an order's open shares or its limit."""
        time = self.context.time
        price = order.limit_price()
        self.context.events.append(
            events.Restated(
                self.symbol, time, order.id, order.user, order.leaves_qty, price, reason
            )
        )

    def report_trade(
        self,
        order: OpenOrder,
        other: OpenOrder,
        price: i64,
        shares: i64,
        conditions: i64,
        opening: bool,
    ) -> None:
        """Reports a fill as an event and on the feed. The caller reduces the two orders.

        `order` is the taker, except in the opening match, and `price` is signed for its side.
        """
        context = self.context
        buy, sell = (order, other) if order.sign == BUY else (other, order)
        assert order.sign != other.sign, "two orders of one side traded"
        assert -other.limit <= price <= order.limit, "a trade passed an order's limit"
        if conditions & DISPLAYED and self.order_feed is not None:
            self.note_displayed_fill(other, price, shares)
        price *= order.sign
        self.trades += 1
        if shares >= self.round_lot:
            self.note_sale(price)
        taker = _NO_TAKER if opening else _BUYER_TOOK if order is buy else _SELLER_TOOK
        at = context.events.size
        context.events.trade(
            context.time, buy.names, sell.names, price, shares,
            taker, self.trades, conditions, context.are_affiliated(buy, sell),
        )  # fmt: skip
        if context.accounts.charges_fees:
            context.accounts.add_codes(
                context.events, at, buy, sell, taker, price, shares, conditions, "", ""
            )
        if context.publishing:
            iso = conditions & ISO != 0
            odd_lot = shares < self.round_lot
            through = price > -self.asks.away or price < self.bids.away
            swept = iso and (through or not context.rules.faithful_feeds)
            exempt = swept or opening or self.crossed
            extended = self.extended_hours
            context.feed.print(
                context.time, self.names, price, shares, self.trades,
                iso, extended, odd_lot, exempt, opening,
            )  # fmt: skip


class Published:
    """What the feed last said of our quote and of the Retail Liquidity Identifier."""

    def __init__(self) -> None:
        self.bid: i64 = 0
        self.bid_size: i64 = 0
        self.ask: i64 = 0
        self.ask_size: i64 = 0
        self.bid_odd_shares: i64 = 0
        self.ask_odd_shares: i64 = 0
        self.retail_buy = False
        self.retail_sell = False
