"""The accounts of strategies: their orders, fills, positions and P&L. Money is in millionths.

A position is valued at the symbol's doubled mark, so P&L is kept doubled too. With `keeps_rows`
false, as in a live run, only what is open stays in memory.
"""
# Compiled with mypyc.

from collections import deque
from typing import Any, Final

from slackwater.research.backtest.board import SymbolView
from slackwater.research.studies.markouts import HORIZONS_NS

_HORIZON_COUNT: Final = len(HORIZONS_NS)


class OrderRecord:
    """One order, as far as its strategy has heard. A price of 0 means no limit."""

    def __init__(
        self, id: str, symbol: str, side: str, kind: str, qty: int, price: int, sent_ns: int
    ) -> None:
        self.id = id
        self.symbol = symbol
        self.side = side
        self.sign = 1 if side == "buy" else -1
        self.kind = kind
        self.qty = qty
        self.price = price
        self.sent_ns = sent_ns
        self.accepted_ns = 0
        self.closed_ns = 0
        self.status = "pending"
        self.reason = ""
        self.leaves = qty
        self.filled = 0  # broken shares included, since a break reopens nothing
        self.broken = 0
        self.value = 0
        self.fees = 0
        self.replaces = 0
        self.restatements = 0
        self.is_displayed = False
        self.is_for_auction = False
        self.is_canceling = False
        self.unanswered_replaces = 0
        self.asked_price = price  # in the latest request
        self.shares_ahead: int | None = None
        self.away_shares_ahead: int | None = None


class FillRecord:
    """One fill, with the market at its time. `double_marks` has the mark at each horizon, or 0."""

    def __init__(self, order: OrderRecord, view: SymbolView, time_ns: int, price: int, qty: int):
        self.order = order
        self.time_ns = time_ns
        self.price = price
        self.qty = qty
        self.fee = 0
        self.liquidity = ""
        self.displayed = False
        self.conditions: Any = ()
        self.contra = ""
        self.position = 0
        self.leaves = 0
        self.broken_ns = 0
        self.shares_ahead = order.shares_ahead
        self.away_shares_ahead = order.away_shares_ahead
        self.bid = view.bid
        self.ask = view.ask
        self.unstable = view.is_flagged("instability", order.sign)
        self.imbalanced = view.is_flagged("imbalance", order.sign)
        self.double_marks = [0] * _HORIZON_COUNT


class Account:
    """One strategy's results. `cash` is net of fees."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.orders: list[OrderRecord] = []
        self.fills: list[FillRecord] = []
        self.holdings: dict[str, Holding] = {}
        # The time, symbol, position, doubled mark, cash, fees and doubled P&L of all symbols.
        self.samples: list[tuple[int, str, int, int, int, int, int]] = []
        self.cash = 0
        self.double_pnl = 0
        self.double_peak = 0
        self.double_drawdown = 0
        self.rejections: dict[str, int] = {}
        self.unrouted = 0  # orders that were priced to take an away quote, and could not

    def gain(self, double_amount: int) -> None:
        """Adds to the P&L, and follows its greatest fall from a peak."""
        self.double_pnl += double_amount
        self.double_peak = max(self.double_peak, self.double_pnl)
        self.double_drawdown = max(self.double_drawdown, self.double_peak - self.double_pnl)


class Holding:
    """One strategy's position in one symbol."""

    def __init__(self, account: Account, view: SymbolView) -> None:
        self.account = account
        self.view = view
        self.position = 0
        self.cash = 0
        self.fees = 0
        self.next_sample_ns = 0

    def trade(self, shares: int, price: int, fee: int) -> None:
        """Buys shares, or with a negative number sells them."""
        paid = shares * price + fee
        self.position += shares
        self.cash -= paid
        self.fees += fee
        self.account.cash -= paid
        self.account.gain(shares * self.view.double_mark - 2 * paid)


class _SymbolAccounts:
    """The holdings of one symbol, and for each horizon the fills that have not reached it."""

    def __init__(self) -> None:
        self.holdings: list[Holding] = []
        self.unmeasured: list[deque[FillRecord]] = [deque() for _ in HORIZONS_NS]
        self.unmeasured_count = 0

    def measure_before(self, time_ns: int, double_mark: int) -> None:
        """Gives this mark to the fills whose horizon came before this time."""
        for place in range(_HORIZON_COUNT):
            fills = self.unmeasured[place]
            while fills and fills[0].time_ns + HORIZONS_NS[place] < time_ns:
                fills.popleft().double_marks[place] = double_mark
                self.unmeasured_count -= 1


class Ledger:
    """Books fills, and revalues positions as marks move."""

    def __init__(self, sample_ns: int, keeps_rows: bool) -> None:
        self.keeps_rows = keeps_rows
        self._sample_ns = sample_ns
        self._symbols: dict[str, _SymbolAccounts] = {}

    def book(self, account: Account, view: SymbolView, fill: FillRecord) -> None:
        """Books a fill, whose fee is set."""
        if not view.double_mark:
            view.double_mark = 2 * fill.price
        symbol = self._symbols.get(view.symbol)
        if symbol is None:
            symbol = self._symbols[view.symbol] = _SymbolAccounts()
        holding = account.holdings.get(view.symbol)
        if holding is None:
            holding = account.holdings[view.symbol] = Holding(account, view)
            symbol.holdings.append(holding)
        holding.trade(fill.order.sign * fill.qty, fill.price, fill.fee)
        fill.position = holding.position
        if self.keeps_rows:
            account.fills.append(fill)
            for fills in symbol.unmeasured:
                fills.append(fill)
            symbol.unmeasured_count += _HORIZON_COUNT
            self._sample(holding, fill.time_ns)

    def reverse(self, account: Account, fill: FillRecord, time_ns: int) -> None:
        """Takes a broken fill out of the accounts, fee and all."""
        order = fill.order
        holding = account.holdings[order.symbol]
        holding.trade(-order.sign * fill.qty, fill.price, -fill.fee)
        fill.broken_ns = time_ns
        order.broken += fill.qty
        order.value -= fill.qty * fill.price
        order.fees -= fill.fee
        if self.keeps_rows:
            self._sample(holding, time_ns)

    def revalue(self, view: SymbolView, old_mark: int, was_midpoint: bool, time_ns: int) -> None:
        """Follows a symbol's doubled mark, which has just moved from `old_mark`."""
        symbol = self._symbols.get(view.symbol)
        if symbol is None:
            return
        if symbol.unmeasured_count:
            symbol.measure_before(time_ns, old_mark if was_midpoint else 0)
        for holding in symbol.holdings:
            if holding.position:
                holding.account.gain(holding.position * (view.double_mark - old_mark))
                if self.keeps_rows and time_ns >= holding.next_sample_ns:
                    self._sample(holding, time_ns)

    def close(self, data_end_ns: int, time_ns: int) -> None:
        """Measures the markouts that the data reached, and samples every holding a last time."""
        for symbol in self._symbols.values():
            view = symbol.holdings[0].view
            symbol.measure_before(data_end_ns + 1, view.double_mark if view.has_midpoint else 0)
            for holding in symbol.holdings:
                self._sample(holding, time_ns)

    def _sample(self, holding: Holding, time_ns: int) -> None:
        account, view = holding.account, holding.view
        holding.next_sample_ns = time_ns + self._sample_ns
        account.samples.append(
            (
                time_ns,
                view.symbol,
                holding.position,
                view.double_mark,
                holding.cash,
                holding.fees,
                account.double_pnl,
            )
        )
