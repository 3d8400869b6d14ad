"""Turns another exchange's order events into requests that rebuild its book on ours.

Only the open orders are remembered. A replace gives the new total, fills included, so it does not
depend on which order our own book happened to fill.
"""
# Compiled with mypyc.

from slackwater.decoding import checked
from slackwater.errors import InputError
from slackwater.messages import MAX_QTY, Cancel, Message, Order, Replace, Sale, Side
from slackwater.prices import DOLLAR, MAX_PRICE


class FileOrder:
    """An open order, as the file has described it so far."""

    def __init__(self, tape_id: str, side: Side, price: int, qty: int) -> None:
        self.tape_id = tape_id
        self.side: Side = side
        self.price = price
        self.total_qty = qty
        self.open_qty = qty


class OrderFlow:
    """One symbol's open orders.

    Each symbol has its own user, so ids cannot clash across symbols.
    """

    def __init__(self, layout: str, symbol: str) -> None:
        self.symbol = symbol
        self.user = f"{layout}-{symbol}"
        self.resting: dict[str, FileOrder] = {}
        self._clears = 0
        self._taken_ns = 0
        self._taken_count = 0

    def add(self, order_id: str, side: Side, price: int, qty: int, time_ns: int) -> Message:
        """Returns a new order. After a clear its id gets a suffix, as the file may reuse ids."""
        tape_id = f"{order_id}.{self._clears}" if self._clears else order_id
        if order_id not in self.resting:
            self.resting[order_id] = FileOrder(tape_id, side, price, qty)
        order = Order(self.symbol, tape_id, side, qty, price, self.user, time_ns)
        return order if 0 < qty <= MAX_QTY else checked(order)

    def delete(self, order_id: str, time_ns: int) -> Message:
        resting = self.resting.pop(order_id, None)
        return Cancel(self.symbol, resting.tape_id if resting else order_id, self.user, time_ns)

    def reduce(self, order_id: str, qty: int, time_ns: int) -> Message:
        """Takes shares off a resting order."""
        resting = self.resting[order_id]
        return self.modify(order_id, resting.price, resting.open_qty - qty, time_ns)

    def modify(self, order_id: str, price: int, open_qty: int, time_ns: int) -> Message:
        resting = self.resting[order_id]
        if open_qty <= 0:
            return self.delete(order_id, time_ns)
        new_price = None if price == resting.price else price
        total_qty = resting.total_qty + open_qty - resting.open_qty
        resting.total_qty = total_qty
        resting.open_qty = open_qty
        resting.price = price
        replace = Replace(self.symbol, resting.tape_id, total_qty, new_price, self.user, time_ns)
        return replace if total_qty <= MAX_QTY else checked(replace)

    def take(self, side: Side, price: int, qty: int, time_ns: int) -> Message:
        """Returns the IOC behind an execution. Its id is its time, and a count if that repeats."""
        self._taken_count = self._taken_count + 1 if time_ns == self._taken_ns else 0
        self._taken_ns = time_ns
        tape_id = f"x{time_ns}.{self._taken_count}" if self._taken_count else f"x{time_ns}"
        order = Order(self.symbol, tape_id, side, qty, price, self.user, time_ns, "ioc")
        return order if 0 < qty <= MAX_QTY else checked(order)

    def fill(self, order_id: str, qty: int) -> None:
        """Notes shares that an IOC took."""
        resting = self.resting.get(order_id)
        if resting is not None:
            resting.open_qty -= qty
            if resting.open_qty <= 0:
                del self.resting[order_id]

    def sale(self, price: int, time_ns: int) -> Message:
        return Sale(self.symbol, price, time_ns)

    def clear(self, time_ns: int) -> list[Message]:
        if self.resting:
            self._clears += 1
        return [self.delete(order_id, time_ns) for order_id in list(self.resting)]


def order_price(price: int) -> int:
    """Returns the price. Raises InputError for one that no order or sale can have."""
    if not 0 < price <= MAX_PRICE:
        raise InputError(f"a price must be above 0 and at most ${MAX_PRICE // DOLLAR:,}")
    return price
