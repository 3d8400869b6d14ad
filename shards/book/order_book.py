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
from slackwater.shards.book.sales import RecentSales
from slackwater.shards.book.tree import Node, Tree
from slackwater.shards.state import Limits, Suspension
from slackwater.times import NEVER

QUIET_DAYS: Final = 4
"""So many whole days with no input make a symbol dormant. A long weekend does not."""

LAST_BREAKER: Final = 3
"""The level of the market-wide breaker that ends the day."""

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
        # What every request reads comes first, so that it shares a few cache lines.
        self.context = context
        self.orders = OpenOrders(symbol, context.owners)
        context.owners.symbols.append(self.orders)
        self.priority_counter: i64 = 0  # the last priority sequence given out
        # While true, a request needs no settling. Sliding or hiding an order clears it.
        self.needs_no_repricing = False
        self.awaits_capture = False  # a snapshot in the making needs it as it is
        self.is_watched = False  # by `slackwater.shards.rules.trading_day`
        self.listed = False
        self.trades: i64 = 0
        self.order_feed: OrderFeed | None = None

        self.symbol = symbol
        self.names = pack_names(symbol)  # as its feed items hold them
        self.refills = Tree()  # the reserve orders that may need a refill, by entry
        self.random = RandomGenerator(0, symbol)
        # For `slackwater.shards.rules.risk`, as in `BookState`.
        self.recent_orders: OrderedDict[tuple[str, int, int, int], tuple[int, str]] = OrderedDict()
        self.owed_fills: list[Any] = []  # a heap of `slackwater.shards.state.OwedFill`
        self.awaits_opening = False
        self.leaves_pilot = False
        self.published = Published()

        self.queued: dict[OpenOrder, None] = {}  # the orders that wait for a single-price match
        self.queue_changes: i64 = 0  # counts the changes to any of them
        self.deferred_cancels: dict[OpenOrder, str] = {}  # locked in, with the reason
        self.past_routing: set[OpenOrder] = set()  # they rested before they were queued
        self.auction_cache: Any = None  # see `slackwater.shards.rules.auction_information`

        # The rest is for `slackwater.shards.rules.trading_day`, which looks after watched books.
        self.computes_limits = False
        self.luld_tier: i64 = 2
        self.timer_ns: i64 = NEVER
        self.idle_days: i64 = 0  # the midnights since its last input
        self.regular_sale: i64 = 0  # today's last one in the regular session
        self.official_close: i64 = 0  # today's
        self.owes_close = False  # it was halted at the close, and has no official close yet
        self.suspension: Suspension | None = None  # with none, a halt is an operator's
        self.limits = Limits()
        self.sales = RecentSales()
        if context.settings.deep_plus:
            self.set_order_feed(OrderFeed(self.names, context))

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
        self.computes_limits = settings.compute_limits
        self.update_watch()
        self.recompute()

    def update_watch(self) -> None:
        """Works out `is_watched` anew. A book that is not watched pays nothing for those rules."""
        self.is_watched = self.listed or self.computes_limits or self.suspension is not None

    def is_reopening(self) -> bool:
        """True while a listed symbol takes orders for a halt or volatility auction."""
        suspension = self.suspension
        return self.listed and suspension is not None and suspension.breaker != LAST_BREAKER

    def is_dormant(self) -> bool:
        """True if the symbol reports nothing until its next input, so that days may be skipped."""
        return self.idle_days > QUIET_DAYS and self.limits.restricted_sessions is None

    def wake_at(self, time_ns: i64) -> None:
        """Sets the book's timer, unless it is set sooner already."""
        if time_ns < self.timer_ns:
            self.timer_ns = time_ns
            self.context.timers.add(time_ns, self.symbol)

    def record_sale(self, price: i64) -> None:
        """Takes a consolidated sale, or a trade here of a round lot or more."""
        self.note_sale(price)
        if self.is_watched and not self.extended_hours:
            self.record_regular_sale(price)

    def record_regular_sale(self, price: i64) -> None:
        if self.listed or self.computes_limits:
            self.regular_sale = price
        if self.computes_limits:
            self.sales.add(self.context.time, price)

    def enqueue(self, order: OpenOrder) -> None:
        """Makes an order that is not on the book wait for a single-price match."""
        order.queued = True
        self.queued[order] = None
        self.queue_changes += 1
        if not order.indexed:
            self.orders.add(order)

    def dequeue(self, order: OpenOrder) -> None:
        order.queued = False
        del self.queued[order]
        self.queue_changes += 1
        self.deferred_cancels.pop(order, None)
        self.past_routing.discard(order)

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
        if order.queued:
            self.queue_changes += 1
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
        if order.queued:
            self.dequeue(order)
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
        mark: str = "",
        other_mark: str = "",
    ) -> None:
        """Reports a fill as an event and on the feed. The caller reduces the two orders.

        `order` is the taker, except in a single-price match, for which `opening` is true. `price`
        is signed for its side. The marks are those of `slackwater.fees.fee_code`. An auction's
        fills are one sale and one print, which the caller reports.
        """
        context = self.context
        buy, sell = (order, other) if order.sign == BUY else (other, order)
        assert order.sign != other.sign, "two orders of one side traded"
        assert -other.limit <= price <= order.limit, "a trade passed an order's limit"
        if conditions & DISPLAYED and self.order_feed is not None:
            self.note_displayed_fill(other, price, shares)
        price *= order.sign
        self.trades += 1
        is_auction = conditions & AUCTION != 0
        if shares >= self.round_lot and not is_auction:
            self.record_sale(price)
        taker = _NO_TAKER if opening else _BUYER_TOOK if order is buy else _SELLER_TOOK
        at = context.events.size
        context.events.trade(
            context.time, buy.names, sell.names, price, shares,
            taker, self.trades, conditions, context.are_affiliated(buy, sell),
        )  # fmt: skip
        has_post_only = conditions & TRADE_NOW != 0 or order.instructions.post_only
        if context.accounts.charges_fees or is_auction or (has_post_only and not opening):
            buy_mark, sell_mark = (mark, other_mark) if order is buy else (other_mark, mark)
            context.accounts.add_codes(
                context.events, at, buy, sell, taker, price, shares, conditions, buy_mark, sell_mark
            )
        if context.publishing and not is_auction:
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
    """What the feed last said of our quote, the Retail Liquidity Identifier and the status."""

    def __init__(self) -> None:
        self.bid: i64 = 0
        self.bid_size: i64 = 0
        self.ask: i64 = 0
        self.ask_size: i64 = 0
        self.bid_odd_shares: i64 = 0
        self.ask_odd_shares: i64 = 0
        self.retail_buy = False
        self.retail_sell = False
        self.status: tuple[str, int, int, bool, int] = ("trading", 0, 0, False, 0)
