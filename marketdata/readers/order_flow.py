"""Turns another exchange's order events into a historical user's messages.

This keeps the file's own book, which no live order ever changes. The book is never locked or
crossed, so history never trades with itself, and every execution names its resting order.
`slackwater.shards.rules.history` applies the messages. Only the open orders are remembered.

Prices in a `_Ladder` are signed, so that on either side a higher one is better.
"""
# Compiled with mypyc.

from bisect import bisect_left, insort
from typing import Final

from slackwater.decoding import checked
from slackwater.errors import InputError
from slackwater.marketdata.readers.source import Source
from slackwater.messages import (
    MAX_QTY,
    Execution,
    Order,
    Reduce,
    Sale,
    SetUser,
    Side,
    Status,
)
from slackwater.prices import DOLLAR, MAX_PRICE
from slackwater.records.layouts import SIDES, TIFS
from slackwater.records.names import pack_names
from slackwater.records.writer import RecordWriter

BUY: Final = 1
SELL: Final = -1
UNKNOWN_SIDE: Final = 0

INFERRED: Final = "unknown orders inferred"
STALE: Final = "stale orders removed"
TRIMMED: Final = "orders cut to fit the order book"
SET_ASIDE: Final = "orders taken off while a later one crossed them"

_NO_PRICE: Final = -2 * MAX_PRICE
_BUY_CODE: Final[int] = SIDES.index("buy")
_SELL_CODE: Final[int] = SIDES.index("sell")
_DAY_CODE: Final[int] = TIFS.index("day")


class FileOrder:
    """An open order, as the file has described it so far. `price` is signed."""

    def __init__(self, id: str, sign: int, price: int, leaves: int) -> None:
        self.id = id
        self.sign = sign
        self.price = price
        self.leaves = leaves
        self.is_aside = False  # it is open in the file, but off the exchange's book
        self.is_inferred = False  # it stands for shares that only an order book file shows


class _Level:
    def __init__(self) -> None:
        self.shares = 0
        self.orders: dict[str, FileOrder] = {}  # oldest first


class _Ladder:
    """One side's orders by price."""

    def __init__(self) -> None:
        self.prices: list[int] = []  # the best last
        self.levels: dict[int, _Level] = {}

    def best(self) -> int:
        return self.prices[-1] if self.prices else _NO_PRICE

    def orders_at(self, price: int) -> list[FileOrder]:
        return list(self.levels[price].orders.values())

    def add(self, order: FileOrder) -> None:
        level = self.levels.get(order.price)
        if level is None:
            level = self.levels[order.price] = _Level()
            insort(self.prices, order.price)
        level.orders[order.id] = order
        level.shares += order.leaves

    def take(self, order: FileOrder, shares: int) -> None:
        """Takes shares off an order's level, and the order too if they are all that it has."""
        level = self.levels[order.price]
        level.shares -= shares
        if shares == order.leaves:
            del level.orders[order.id]
            if not level.orders:
                del self.levels[order.price]
                del self.prices[bisect_left(self.prices, order.price)]


class OrderFlow:
    """One symbol's open orders. Each call appends its messages to `batch`.

    Args:
        is_complete: Whether the file shows every order's end. An order that a later one crosses is
            then waiting for an auction, and comes back when it can. Otherwise it is stale.
        source: The file, which counts what is inferred or removed.
    """

    def __init__(self, user: str, symbol: str, is_complete: bool, source: Source) -> None:
        self.symbol = symbol
        self.user = user
        self.orders: dict[str, FileOrder] = {}
        self.infers_stale = not is_complete  # from the executions that pass an order by
        self._own_names = pack_names(symbol, user)  # to which an id is added
        self._is_complete = is_complete
        self._adjusted = source.adjusted
        self._historical_users = source.progress.historical_users
        self._bids, self._asks = _Ladder(), _Ladder()
        self._aside_bids, self._aside_asks = _Ladder(), _Ladder()
        self._is_declared = False
        self._is_halted = False
        self._inferred_count = 0
        self._taken_ns = 0
        self._taken_count = 0

    def add(
        self, id: str, sign: int, price: int, qty: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Adds an order, in place of any with its id, and takes off those that it crosses."""
        self._declare(time_ns, batch)
        if id in self.orders:
            self.cut(self.orders[id], MAX_QTY, time_ns, batch)
        if not 0 < qty <= MAX_QTY:
            side: Side = "buy" if sign == BUY else "sell"
            unfit = Order(self.symbol, id, side, qty, price, self.user, time_ns)
            batch.append(checked(unfit))  # so that the exchange rejects it
            return
        self._take_off(-sign, -price * sign, time_ns, batch)
        self._show(FileOrder(id, sign, price * sign, qty), time_ns, batch)

    def cut(self, order: FileOrder, qty: int, time_ns: int, batch: RecordWriter) -> None:
        """Cancels up to so many shares of an order, which keeps its place."""
        self._cancel(order, min(qty, order.leaves), time_ns, batch)
        self._bring_back(time_ns, batch)

    def modify(
        self, order: FileOrder, price: int, qty: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Gives an order a new price and size. Only a smaller size keeps its place."""
        if qty and (price * order.sign != order.price or qty > order.leaves):
            self.add(order.id, order.sign, price, qty, time_ns, batch)
        elif qty < order.leaves:
            self.cut(order, order.leaves - qty, time_ns, batch)

    def execute(
        self, id: str, sign: int, price: int, qty: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Executes a displayed order of this side. One that the book lacks is inferred."""
        self._declare(time_ns, batch)
        order = self.orders.get(id)
        if order is not None and (order.sign != sign or order.leaves < qty):
            self._adjusted[STALE] += 1  # it is not the order that the file means
            self._cancel(order, order.leaves, time_ns, batch)
            order = None
        if self.infers_stale and not self._is_halted:
            best = price * sign if order is None else max(order.price, price * sign)
            self._take_off(sign, best + 1, time_ns, batch)
            self._take_off(-sign, -price * sign, time_ns, batch)
        execution = self._execution(sign, price, qty, time_ns)
        execution.against = id
        if order is None:
            self._adjusted[INFERRED] += 1
            execution.inferred = True
        else:
            execution.inferred = order.is_aside
            self._shrink(order, qty)
            execution.leaves = 0 if order.is_aside else order.leaves
        batch.append(execution)
        self._bring_back(time_ns, batch)

    def execute_hidden(
        self, sign: int, price: int, qty: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Executes shares that were never displayed. Their side may be `UNKNOWN_SIDE`."""
        self._declare(time_ns, batch)
        if self.infers_stale and not self._is_halted:
            self._take_off(BUY, price + 1, time_ns, batch)
            self._take_off(SELL, -price + 1, time_ns, batch)
        self.sale(price, time_ns, batch)
        batch.append(self._execution(sign, price, qty, time_ns))

    def sale(self, price: int, time_ns: int, batch: RecordWriter) -> None:
        """Sets the last sale. It has no size, since no taker is to be made from it."""
        batch.append(Sale(self.symbol, price, time_ns))

    def halt(self, is_halted: bool, time_ns: int, batch: RecordWriter) -> None:
        self._is_halted = is_halted
        batch.append(Status(self.symbol, halted=is_halted, time=time_ns))

    def clear(self, time_ns: int, batch: RecordWriter) -> None:
        for order in list(self.orders.values()):
            self._cancel(order, order.leaves, time_ns, batch)

    def side_at(self, price: int) -> int:
        """Returns the side on which an order at this price must rest, or `UNKNOWN_SIDE`."""
        if price <= self._bids.best():
            return BUY
        return SELL if -price <= self._asks.best() else UNKNOWN_SIDE

    def fit(
        self, bids: list[int], asks: list[int], depth: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Makes the book equal a row of an order book file, on every level that it lists.

        Each side is a signed price and then its shares, for each level from the best down. A side
        with fewer than `depth` levels has no others.
        """
        bids_fit = self._fits(self._bids, bids, depth)
        asks_fit = self._fits(self._asks, asks, depth)
        if not bids_fit:
            self._cut_to_fit(self._bids, bids, depth, time_ns, batch)
        if not asks_fit:
            self._cut_to_fit(self._asks, asks, depth, time_ns, batch)
            self._fill_to_fit(SELL, asks, time_ns, batch)
        if not bids_fit:
            self._fill_to_fit(BUY, bids, time_ns, batch)

    def _fits(self, ladder: _Ladder, listed: list[int], depth: int) -> bool:
        prices = ladder.prices
        count = len(listed) // 2
        if len(prices) < count or (count < depth and len(prices) > count):
            return False
        for index in range(count):
            price = prices[-1 - index]
            if price != listed[2 * index] or ladder.levels[price].shares != listed[2 * index + 1]:
                return False
        return True

    def _cut_to_fit(
        self, ladder: _Ladder, listed: list[int], depth: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Takes off the shares that are not listed: inferred ones first, then the newest."""
        wanted = {listed[index]: listed[index + 1] for index in range(0, len(listed), 2)}
        worst = listed[-2] if len(wanted) == depth else _NO_PRICE
        for price in ladder.prices[bisect_left(ladder.prices, worst) :]:
            excess = ladder.levels[price].shares - wanted.get(price, 0)
            if excess <= 0:
                continue
            orders = ladder.orders_at(price)[::-1]
            inferred = [order for order in orders if order.is_inferred]
            exact = [order for order in orders if order.leaves == excess]
            for order in inferred + exact + orders:
                shares = min(excess, order.leaves)
                if shares:
                    if not order.is_inferred:
                        self._adjusted[STALE if shares == order.leaves else TRIMMED] += 1
                    self._cancel(order, shares, time_ns, batch)
                    excess -= shares

    def _fill_to_fit(self, sign: int, listed: list[int], time_ns: int, batch: RecordWriter) -> None:
        self._declare(time_ns, batch)
        levels = self._ladder(sign, False).levels
        for index in range(0, len(listed), 2):
            price = listed[index]
            lacking = listed[index + 1] - (levels[price].shares if price in levels else 0)
            while lacking > 0:
                self._inferred_count += 1
                self._adjusted[INFERRED] += 1
                order = FileOrder(f"i{self._inferred_count}", sign, price, min(lacking, MAX_QTY))
                order.is_inferred = True
                self._show(order, time_ns, batch)
                lacking -= order.leaves

    def _declare(self, time_ns: int, batch: RecordWriter) -> None:
        if not self._is_declared:
            self._is_declared = True
            self._historical_users.add(self.user)
            batch.append(SetUser(self.user, time=time_ns, historical=True))

    def _ladder(self, sign: int, is_aside: bool) -> _Ladder:
        if is_aside:
            return self._aside_bids if sign == BUY else self._aside_asks
        return self._bids if sign == BUY else self._asks

    def _names(self, order: FileOrder) -> bytes:
        return self._own_names + order.id.encode()

    def _show(self, order: FileOrder, time_ns: int, batch: RecordWriter) -> None:
        self.orders[order.id] = order
        self._ladder(order.sign, False).add(order)
        side = _BUY_CODE if order.sign == BUY else _SELL_CODE
        price = order.price * order.sign
        batch.order(time_ns, self._names(order), side, order.leaves, price, _DAY_CODE)

    def _shrink(self, order: FileOrder, shares: int) -> None:
        self._ladder(order.sign, order.is_aside).take(order, shares)
        order.leaves -= shares
        if not order.leaves:
            del self.orders[order.id]

    def _cancel(self, order: FileOrder, shares: int, time_ns: int, batch: RecordWriter) -> None:
        self._shrink(order, shares)
        if order.is_aside:
            return
        if order.leaves:
            batch.append(Reduce(self.symbol, order.id, order.leaves, self.user, time_ns))
        else:
            batch.cancel(time_ns, self._names(order))

    def _take_off(self, sign: int, least: int, time_ns: int, batch: RecordWriter) -> None:
        """Takes a side's orders at or above a signed price off the book, for good or for now."""
        ladder = self._ladder(sign, False)
        while ladder.best() >= least:
            for order in ladder.orders_at(ladder.best()):
                aside = FileOrder(order.id, sign, order.price, order.leaves)
                self._cancel(order, order.leaves, time_ns, batch)
                if self._is_complete or self._is_halted:
                    aside.is_aside = True
                    aside.is_inferred = order.is_inferred
                    self.orders[aside.id] = aside
                    self._ladder(sign, True).add(aside)
                self._adjusted[SET_ASIDE if aside.is_aside else STALE] += 1

    def _bring_back(self, time_ns: int, batch: RecordWriter) -> None:
        """Puts back the orders that were set aside and are crossed no longer, worst first."""
        if not self._aside_bids.prices and not self._aside_asks.prices:
            return
        for sign in (BUY, SELL):
            aside = self._ladder(sign, True)
            while aside.prices and aside.prices[0] < -self._ladder(-sign, False).best():
                for order in aside.orders_at(aside.prices[0]):
                    aside.take(order, order.leaves)
                    order.is_aside = False
                    self._show(order, time_ns, batch)

    def _execution(self, sign: int, price: int, qty: int, time_ns: int) -> Execution:
        """Returns a hidden execution of this side. Its id is its time, and a count if need be."""
        if not 0 < qty <= MAX_QTY:
            raise InputError(f"an execution has from 1 to {MAX_QTY:,} shares, not {qty:,}")
        self._taken_count = self._taken_count + 1 if time_ns == self._taken_ns else 0
        self._taken_ns = time_ns
        id = f"x{time_ns}.{self._taken_count}" if self._taken_count else f"x{time_ns}"
        execution = Execution(self.symbol, id, qty, price, self.user, time_ns)
        if sign != UNKNOWN_SIDE:
            execution.side = "sell" if sign == BUY else "buy"
        return execution


def order_price(price: int) -> int:
    """Returns the price. Raises InputError for one that no order or sale can have."""
    if not 0 < price <= MAX_PRICE:
        raise InputError(f"a price must be above 0 and at most ${MAX_PRICE // DOLLAR:,}")
    return price
