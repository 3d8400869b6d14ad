"""The class that users subclass. It holds no state of its own but the trader behind it."""

import difflib
import inspect
from decimal import Decimal
from typing import Any, Final, SupportsFloat

from slackwater.errors import InputError, SlackwaterError
from slackwater.events import Event, Signal
from slackwater.feed import Phase, TradingStatus
from slackwater.market import Book
from slackwater.messages import QuoteSide, Side
from slackwater.research.backtest.notices import (
    AuctionInformation,
    Depth,
    Fill,
    Nbbo,
    OfficialPrice,
    PublicTrade,
    WorkingOrder,
)
from slackwater.research.backtest.trader import Trader
from slackwater.research.backtest.units import decimal_of
from slackwater.times import duration_ns, parse_later_time

Number = SupportsFloat
Dollars = str | SupportsFloat


class Strategy:
    """A trading strategy: define the `on_` hooks that you need, and call the other methods in them.

    `backtest` runs a strategy on data, and `run_live` runs the same class on a cluster. Prices are
    dollars: the strategy gets Decimals, and may give text, Decimals, ints, numpy numbers, or floats
    that are a whole tick. A subclass needs no call of `super().__init__()`, and may use any
    attribute names. Every method tells only what the strategy has heard so far.
    """

    _slackwater_trader: Trader | None = None

    @property
    def __trader(self) -> Trader:
        if self._slackwater_trader is None:
            raise SlackwaterError("a strategy can do this only while it runs: use `on_start`")
        return self._slackwater_trader

    def on_start(self) -> None:
        """Runs once, at the time of the first message, before the strategy has heard anything."""

    def on_quote(self, quote: Nbbo) -> None:
        """Runs when the NBBO's prices or sizes change, or the away venues' best prices do.

        It does not run when the strategy's own request changed nothing but a size.

        Args:
            quote: The new NBBO.
        """

    def on_depth(self, depth: Depth) -> None:
        """Runs when the displayed shares at any price of this exchange's order book change.

        Args:
            depth: The level. `self.depth` lists the book as it now is.
        """

    def on_trade(self, trade: PublicTrade) -> None:
        """Runs for every trade on this exchange, the strategy's too, and every sale in the data.

        Args:
            trade: The trade.
        """

    def on_signal(self, signal: Signal) -> None:
        """Runs when the feed says that a flag came on or went off.

        Args:
            signal: The flag.
        """

    def on_status(self, status: TradingStatus | Phase) -> None:
        """Runs when a symbol's trading status or the market's session changes.

        Args:
            status: The feed item. Its `state` says whether the symbol trades, and if not, why. Its
                bands are in millionths of a dollar.
        """

    def on_auction(self, auction: AuctionInformation) -> None:
        """Runs each second from a listed symbol's lock-in to its match, and through a reopening.

        Args:
            auction: What the auction would do now.
        """

    def on_official(self, official: OfficialPrice) -> None:
        """Runs when a listed symbol's official opening or closing price is set.

        Args:
            official: The price.
        """

    def on_fill(self, fill: Fill) -> None:
        """Runs for each fill of the strategy's orders. `position` already counts it.

        Args:
            fill: The fill.
        """

    def on_break(self, fill: Fill) -> None:
        """Runs when an operator breaks a fill. `position` and `pnl` already leave it out.

        Args:
            fill: The fill, as `on_fill` had it. Its shares do not reopen.
        """

    def on_report(self, event: Event) -> None:
        """Runs for each report to the strategy that is no fill and no break.

        Args:
            event: An `Accepted`, `Rejected`, `Replaced`, `Restated`, `Canceled`, `CancelRejected`
                or `Risk`, as a `Client` gets it. Its amounts are in millionths of a dollar.
        """

    def on_timer(self, name: str) -> None:
        """Runs when a timer is due.

        Args:
            name: The name that the timer was set with.
        """

    def on_end(self) -> None:
        """Runs once, after everything else. No request is sent from here."""

    def order(
        self, symbol: str, side: Side, qty: Number, price: Dollars | None = None, **fields: Any
    ) -> str:
        """Sends an order. A rejection comes later, to `on_report`.

        Args:
            symbol: The symbol.
            side: "buy", "sell", "short" or "short_exempt".
            qty: Shares.
            price: The limit in dollars. Omit it for `kind="market"`, or for a peg with no limit.
            fields: Other fields of `Order`, such as `kind="d_limit"`, `tif="close"`,
                `post_only="slide"`, or `routable=True` to take away quotes. `offset` is in dollars,
                and `expires` may be a time such as "15:30".

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: A field is unknown, a size is not whole, or a float is not a whole tick.
        """
        return self.__trader.order(symbol, side, qty, price, fields)

    def buy(self, symbol: str, qty: Number, price: Dollars | None = None, **fields: Any) -> str:
        """Sends a buy order, as `order` does.

        Args:
            symbol: The symbol.
            qty: Shares.
            price: The limit in dollars, if there is one.
            fields: Other fields of `Order`.

        Returns:
            The order's id.
        """
        return self.__trader.order(symbol, "buy", qty, price, fields)

    def sell(self, symbol: str, qty: Number, price: Dollars | None = None, **fields: Any) -> str:
        """Sends a sell order, as `order` does. The position may go below zero.

        Args:
            symbol: The symbol.
            qty: Shares.
            price: The limit in dollars, if there is one.
            fields: Other fields of `Order`.

        Returns:
            The order's id.
        """
        return self.__trader.order(symbol, "sell", qty, price, fields)

    def cancel(self, symbol: str, id: str) -> None:
        """Asks to take an order off the book. It may be filled before the request arrives.

        Args:
            symbol: The order's symbol.
            id: The order's id.
        """
        self.__trader.cancel(symbol, id)

    def replace(self, symbol: str, id: str, **fields: Any) -> None:
        """Asks to change an order, which keeps its id.

        Args:
            symbol: The order's symbol.
            id: The order's id.
            fields: Any of `qty` (the new total, fills included), `price`, `min_qty` and `offset`.
        """
        self.__trader.replace(symbol, id, fields)

    def cancel_all(self) -> None:
        """Asks to cancel all of the strategy's orders."""
        self.__trader.cancel_all()

    def keep(
        self, symbol: str, side: Side, qty: Number, price: Dollars | None = None, **fields: Any
    ) -> str | None:
        """Keeps one order on a side of a symbol, by whichever request that takes, or none.

        It sends an order if the last has ended, a replace if the price or `qty` is new, and a
        cancel and an order if the fields are. A partly filled order is not topped up.

        Args:
            symbol: The symbol.
            side: As for `order`.
            qty: Shares. With 0 or fewer, the order is canceled.
            price: The limit in dollars. With None, an order that is no peg is canceled.
            fields: Other fields of `Order`.

        Returns:
            The order's id, or None if there is to be no order.
        """
        id: str | None = self.__trader.keep(symbol, side, qty, price, fields)
        return id

    def set_timer(self, seconds: float, name: str = "timer", repeat: bool = False) -> None:
        """Has `on_timer` run after a while, in place of any timer with this name.

        Args:
            seconds: How long from now.
            name: What `on_timer` gets.
            repeat: Whether it runs again every so many seconds.

        Raises:
            InputError: The duration is not above 0.
        """
        delay_ns = int(duration_ns(seconds))
        if not delay_ns:
            raise InputError("a timer needs at least a nanosecond")
        self.__trader.set_timer(str(name), delay_ns, delay_ns if repeat else 0)

    def set_timer_at(self, time: str | int, name: str = "timer") -> None:
        """Has `on_timer` run at a time, in place of any timer with this name.

        Args:
            time: A New York time today, such as "15:59", an ISO 8601 time, or nanoseconds.
            name: What `on_timer` gets.

        Raises:
            InputError: The time is not a time, or has passed.
        """
        now_ns = self.__trader.now_ns()
        self.__trader.set_timer(str(name), parse_later_time(time, now_ns) - now_ns, 0)

    def cancel_timer(self, name: str = "timer") -> None:
        """Cancels a timer, if it is set.

        Args:
            name: The timer's name.
        """
        self.__trader.cancel_timer(str(name))

    def stop(self) -> None:
        """Cancels all orders, and runs no more hooks but `on_end`. A live run then returns."""
        self.__trader.stop()

    def now(self) -> int:
        """Reads the strategy's clock, which is a feed latency later than what it is hearing.

        Returns:
            Nanoseconds since the epoch.
        """
        return self.__trader.now_ns()

    def position(self, symbol: str | None = None) -> int:
        """Counts the shares held.

        Args:
            symbol: The symbol. None sums over all.

        Returns:
            The shares bought less the shares sold.
        """
        return self.__trader.position(symbol)

    def pnl(self) -> Decimal:
        """Values the strategy's cash and its positions at their marks.

        Returns:
            Dollars, after fees.
        """
        doubled: Decimal = decimal_of(self.__trader.account.double_pnl)
        return doubled / 2

    def open_orders(self, symbol: str | None = None) -> list[WorkingOrder]:
        """Lists the orders that are open or on their way.

        Args:
            symbol: The symbol. None means all.

        Returns:
            The orders, oldest first.
        """
        return self.__trader.open_orders(symbol)

    def nbbo(self, symbol: str) -> Nbbo:
        """Looks up the latest NBBO.

        Args:
            symbol: The symbol.

        Returns:
            The NBBO, with None for a side that has no quote.
        """
        quote: Nbbo = self.__trader.board.view(symbol).notice()
        return quote

    def depth(self, symbol: str, side: QuoteSide, levels: int = 10) -> list[tuple[Decimal, int]]:
        """Lists the best price levels of this exchange's displayed order book.

        Args:
            symbol: The symbol.
            side: "bid" or "ask".
            levels: The most levels to list.

        Returns:
            Pairs of a price in dollars and its shares, best first.
        """
        listed = self.__trader.board.view(symbol).book.depth(side, levels)
        return [(decimal_of(price), qty) for price, qty in listed]

    def book(self, symbol: str) -> Book:
        """Looks up all that is public about a symbol: each venue's quote, flags, status and volume.

        Args:
            symbol: The symbol.

        Returns:
            A `slackwater.market.Book`, in millionths of a dollar. Do not change it.
        """
        return self.__trader.board.view(symbol).watched_book()


_HOOKS: Final = tuple(name for name in vars(Strategy) if name.startswith("on_"))


def instance_of(strategy: object) -> Strategy:
    """Returns a strategy, or a new one of a subclass. Raises InputError for anything else."""
    if isinstance(strategy, type) and issubclass(strategy, Strategy):
        return strategy()
    if not isinstance(strategy, Strategy):
        raise InputError(f"expected a slackwater.Strategy, not {type(strategy).__name__}")
    return strategy


def attach(strategy: Strategy, trader: Trader) -> None:
    """Joins a strategy to its trader, which gets only the hooks that the strategy defines."""
    if strategy._slackwater_trader is not None:
        raise InputError("this strategy is already running: give each run an instance of its own")
    for name, hook in _own_hooks(strategy).items():
        if inspect.iscoroutinefunction(hook) or inspect.isgeneratorfunction(hook):
            raise InputError(f"`{name}` would never run: write it with no `async` and no `yield`")
        setattr(trader, name, hook)
    vars(strategy)["_slackwater_trader"] = trader  # a frozen dataclass allows this too


def _own_hooks(strategy: Strategy) -> dict[str, Any]:
    hooks = {name: getattr(strategy, name) for name in _HOOKS}
    return {
        name: hook
        for name, hook in hooks.items()
        if getattr(hook, "__func__", None) is not getattr(Strategy, name)
    }


def hook_warnings(strategy: Strategy) -> list[str]:
    """Returns a line for each method that seems meant as a hook, and is none."""
    own = _own_hooks(strategy)
    unused = [name.removeprefix("on_") for name in _HOOKS if name not in own]
    lines = []
    for name in dir(type(strategy)):
        if name.startswith("on_") and name not in _HOOKS:
            if close := difflib.get_close_matches(name.removeprefix("on_"), unused, 1):
                lines.append(f"`{name}` is no hook: did you mean `on_{close[0]}`?")
            elif not own:
                lines.append(f"`{name}` is no hook: they are {', '.join(_HOOKS)}")
    return lines


def detach(strategy: Strategy) -> None:
    """Ends a strategy's run, so that it can be pickled or run again."""
    vars(strategy).pop("_slackwater_trader", None)
