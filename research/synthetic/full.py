"""The full mix: a market of eleven venues and every kind of member, one happening at a time.

A happening puts messages on the agenda, some for later. The first of a symbol lists it and clears
its status, so a stream can follow another on the same cluster.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.messages import Message, Sale, SetSymbol, SetUser, Status
from slackwater.research.synthetic.dice import Dice
from slackwater.research.synthetic.orders import DESKS
from slackwater.research.synthetic.stock import Agenda, Stock
from slackwater.research.synthetic.traders import Traders
from slackwater.research.synthetic.venues import Venues
from slackwater.times import MILLISECOND

# Happenings in ten thousand, each as the running total. The rest are quotes that flicker.
_MAKE_MARKET: Final = 3_600
_WORK: Final = 4_000
_POST: Final = 4_500
_TAKE: Final = 4_900
_CROSS_DESKS: Final = 4_930
_SALE: Final = 5_050
_CHANGE_STATUS: Final = 5_058
_CRUMBLE: Final = 5_170
_FEINT: Final = 5_230
_ADVANCE: Final = 5_250

_BAND_PERCENT: Final = 10


class FullMarket:
    """Symbols take turns at random."""

    def __init__(
        self, symbols: int, seed: int, resting: int, gap_ns: int, start_ns: int, id_prefix: str
    ) -> None:
        self._dice = Dice(seed)
        self._agenda = Agenda(start_ns)
        self._stocks = [Stock(index) for index in range(symbols)]
        self._venues = Venues(self._dice, self._agenda)
        self._traders = Traders(self._dice, self._agenda, self._stocks, resting, id_prefix)
        self._gap_ns = gap_ns
        self._start_ns = start_ns
        for user in DESKS:
            self._agenda.add(SetUser(user, "bank", user == DESKS[0], start_ns))

    def next_message(self) -> Message:
        """The stream has no end."""
        agenda = self._agenda
        while (message := agenda.take_due()) is None:
            stock = self._stocks[self._dice.below(len(self._stocks))]
            if stock.listed:
                self._happen(stock)
            else:
                self._open(stock)
            # The time that a burst of messages is owed is paid a little at each happening.
            owed_ns = self._start_ns + agenda.added * self._gap_ns - agenda.now_ns
            agenda.now_ns += 1 + self._dice.below(max(0, 2 * self._gap_ns + owed_ns // 64))
        return message

    def _open(self, stock: Stock) -> None:
        name, now_ns, price = stock.name, self._agenda.now_ns, stock.price(1)
        group = stock.tick_pilot_group
        self._agenda.add(SetSymbol(name, None, price, group, now_ns))  # type: ignore[arg-type]
        self._restore_status(stock, now_ns)
        self._agenda.add(Sale(name, price, now_ns))
        self._venues.open(stock)
        stock.listed = True

    def _happen(self, stock: Stock) -> None:
        dice, traders, now_ns = self._dice, self._traders, self._agenda.now_ns
        roll = dice.below(10_000)
        if now_ns <= stock.busy_until_ns:
            traders.make_market(stock)  # quotes must wait for a cascade, but the rate must be kept
        elif now_ns <= stock.halted_until_ns or roll >= _ADVANCE:
            self._venues.flicker(stock)
        elif roll < _MAKE_MARKET:
            traders.make_market(stock)
        elif roll < _WORK:
            traders.work(stock)
        elif roll < _POST:
            traders.post(stock)
        elif roll < _TAKE:
            traders.take(stock)
        elif roll < _CROSS_DESKS:
            traders.cross_desks(stock)
        elif roll < _SALE:
            self._agenda.add(Sale(stock.name, stock.price(dice.sign()), now_ns))
        elif roll < _CHANGE_STATUS:
            self._change_status(stock)
        elif roll < _CRUMBLE:
            sign = self._venues.weaker_side(stock)
            stale_ticks = stock.touch(sign)
            traders.race(stock, sign, stale_ticks, self._venues.crumble(stock, sign))
        elif roll < _FEINT:
            self._venues.feint(stock, self._venues.weaker_side(stock))
        else:
            self._venues.advance(stock, -self._venues.weaker_side(stock))

    def _change_status(self, stock: Stock) -> None:
        """A short halt, a spell of short sale restriction, or bands close enough to bind."""
        dice, now_ns = self._dice, self._agenda.now_ns
        if now_ns <= stock.status_until_ns:
            return
        status = Status(stock.name, time=now_ns)
        lasts_ns = min(dice.between(100, 400) * self._gap_ns * len(self._stocks), 900 * MILLISECOND)
        roll = dice.below(100)
        if roll < 25:
            status.halted = True
            status.time = now_ns + MILLISECOND  # after the orders in the speed bump
            lasts_ns = lasts_ns // 8 + 2 * MILLISECOND
            stock.halted_until_ns = now_ns + lasts_ns
        elif roll < 65:
            status.short_restricted = True
        else:
            status.lower_band = stock.price(1, dice.between(0, 2))
            status.upper_band = stock.price(-1, dice.between(0, 2))
        self._agenda.add(status)
        stock.status_until_ns = now_ns + lasts_ns
        self._restore_status(stock, stock.status_until_ns)

    def _restore_status(self, stock: Stock, time_ns: int) -> None:
        band_ticks = stock.base_ticks * _BAND_PERCENT // 100
        lower = (stock.base_ticks - band_ticks) * stock.tick
        upper = (stock.base_ticks + band_ticks) * stock.tick
        self._agenda.add(Status(stock.name, False, False, lower, upper, time_ns))
