"""What live orders did to a replay of files, for a command to report when the run ends."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, Final, TypeVar

from slackwater.events import Event, Routed, Trade
from slackwater.messages import Cancel, CancelAll, Message, Order, Quote, Replace
from slackwater.records.decoder import decode_events, decode_messages

T = TypeVar("T", bound=Message | bytes)

_MAX_WATCHED: Final = 10_000  # messages other than quotes, which bounds the memory and the time


class Impact:
    """Counts the trades between live orders and history, and notices an order with no takers.

    Args:
        historical_users: The set that the readers fill in as they meet such users.
    """

    def __init__(self, historical_users: set[str]) -> None:
        self.made_trades = self.made_shares = 0  # by resting live orders
        self.taken_trades = self.taken_shares = 0
        self._historical = historical_users
        self._has_fill = False
        self._limits: dict[str, _Limits] = {}
        self._watched = 0
        self._passed: Order | None = None  # an order whose price an away quote went through

    def watch(self, messages: Iterator[T]) -> Iterator[T]:
        """Returns the same messages, and looks at them until it is known whether to warn."""
        return chain(self._until_settled(messages), messages)

    def _until_settled(self, messages: Iterator[T]) -> Iterator[T]:
        for given in messages:
            run: Any = decode_messages(given) if isinstance(given, bytes) else [given]
            is_settled = any(map(self._settles, run))
            yield given
            if is_settled or self._has_fill or self._historical:
                return

    def _settles(self, message: Message) -> bool:
        """Looks at a message, and returns whether there is no need to look at more."""
        limits = self._limits
        if isinstance(message, Quote):
            if message.symbol in limits:
                self._passed = limits[message.symbol].passed_by(message)
        elif isinstance(message, Order):
            if message.price and message.tif not in ("ioc", "fok"):
                limits.setdefault(message.symbol, _Limits()).add(message)
        elif isinstance(message, Cancel | Replace) and message.symbol in limits:
            limits[message.symbol].forget(message.user, message.id)
        elif isinstance(message, CancelAll):
            limits.clear()
        self._watched += not isinstance(message, Quote)
        return bool(self._passed) or self._watched > _MAX_WATCHED

    def take_records(self, events: bytes) -> None:
        """Does as `take`. The records are decoded only if they could matter."""
        if self._historical or not self._has_fill:
            self.take(decode_events(events))

    def take(self, events: list[Event]) -> None:
        """Reads a batch of the run's events."""
        historical = self._historical
        if not historical:
            self._has_fill = self._has_fill or any(type(e) in (Trade, Routed) for e in events)
            return
        for trade in events:
            if type(trade) is Trade and (trade.buy_user in historical) != (
                trade.sell_user in historical
            ):
                if trade.taker == ("buy" if trade.buy_user in historical else "sell"):
                    self.made_trades += 1
                    self.made_shares += trade.qty
                else:
                    self.taken_trades += 1
                    self.taken_shares += trade.qty

    def report(self) -> list[str]:
        """Returns a line for each thing that a person should know."""
        lines = []
        if self.made_trades:
            amount = _amount(self.made_shares, self.made_trades)
            lines.append(f"your resting orders took {amount} of the file's flow from others")
        if self.taken_trades:
            amount = _amount(self.taken_shares, self.taken_trades)
            lines.append(f"your active orders took {amount} from the file's resting orders")
        if self._passed and not self._has_fill and not self._historical:
            lines.append(
                f"warning: an away quote moved through order {self._passed.id!r} and nothing"
                " traded: a file of quotes has no takers, but `slackwater.backtest` models them"
            )
        return lines


class _Limits:
    """One symbol's limit orders that have not been changed or canceled."""

    def __init__(self) -> None:
        self._orders: dict[tuple[str, str], Order] = {}
        self._best: list[Order] | None = None  # of each side; None if out of date

    def add(self, order: Order) -> None:
        self._orders[order.user, order.id] = order
        if self._best is not None:
            self._best = _best_of([*self._best, order])

    def forget(self, user: str, id: str) -> None:
        order = self._orders.pop((user, id), None)
        if self._best is not None and any(order is best for best in self._best):
            self._best = None

    def passed_by(self, quote: Quote) -> Order | None:
        if self._best is None:
            self._best = _best_of(list(self._orders.values()))
        for order in self._best:
            price = order.price or 0
            if 0 < quote.ask < price if order.side == "buy" else quote.bid > price:
                return order
        return None


def _best_of(orders: list[Order]) -> list[Order]:
    """Returns the highest buy and the lowest sell, or as many of the two as there are."""
    ranked = sorted(orders, key=lambda order: order.price or 0)
    buys = [order for order in ranked if order.side == "buy"]
    return buys[-1:] + [order for order in ranked if order.side != "buy"][:1]


def _amount(shares: int, trades: int) -> str:
    return f"{shares:,} share{'s' * (shares > 1)}, in {trades:,} trade{'s' * (trades > 1)},"
