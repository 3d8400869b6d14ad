"""The reference engine: it takes the calls of the real `Engine`, and gives the same events.

Only each symbol's own events are in order. Rejections have reason codes but no text.
"""

from slackwater import messages
from slackwater.prices import DOLLAR
from slackwater.settings import Settings
from tests.reference import history, requests, sessions
from tests.reference.book import SymbolBook, VenueQuote
from tests.reference.entry import determine_instability
from tests.reference.ladder import BUY, SELL, Ladder
from tests.reference.opening import open_symbol
from tests.reference.settling import settle


def _quote(book, quote):
    book.venue_quotes = [old for old in book.venue_quotes if old.venue != quote.venue]
    for side, price, size in ((BUY, quote.bid, quote.bid_size), (SELL, quote.ask, quote.ask_size)):
        if price and size:
            book.venue_quotes.append(VenueQuote(quote.venue, side, price, size))


def _sale(book, sale):
    book.last_sale, book.sold_today = sale.price, True


def _status(book, status):
    if status.halted is not None:
        book.halted = status.halted
    if status.short_restricted is not None:
        book.short_restricted = status.short_restricted
    for side, band in ((BUY, status.upper_band), (SELL, status.lower_band)):
        if band is not None:
            book.band[side] = band or None


def _listing(book, listing):
    book.round_lot = listing.round_lot or book.round_lot
    book.prev_close = listing.prev_close or book.prev_close
    if listing.prev_close and not book.sold_today:
        book.last_sale = None
    if listing.tick_pilot_group is not None:
        book.ladder = Ladder(listing.tick_pilot_group)
        book.leaves_pilot = False


HANDLERS = {
    messages.Order: history.new_order,
    messages.Execution: history.execution,
    messages.Reduce: history.reduce,
    messages.Cancel: requests.cancel,
    messages.CancelAll: requests.cancel_all,
    messages.Replace: requests.replace,
    messages.GatewayReject: requests.answer_gateway_reject,
    messages.Quote: _quote,
    messages.Sale: _sale,
    messages.Status: _status,
    messages.SetSymbol: _listing,
    messages.SetSignal: lambda book, message: None,  # it acts through the flag that it causes
}


def _take_flag(book, signal):
    book.exchange.events.append(signal)
    side = BUY if signal.side == "bid" else SELL
    if signal.on:
        book.flags.add((signal.kind, side))
    else:
        book.flags.discard((signal.kind, side))
    if signal.kind == "instability" and signal.on:
        determine_instability(book, side)
    elif signal.kind == "instability":
        book.unstable_level[side] = None


def _come_to_rest(book):
    """The book settles; a symbol that is due to open, and not halted, opens first."""
    if book.opening_due and not book.halted:
        open_symbol(book)
    settle(book)


def _start_day(book):
    book.venue_quotes = []
    book.opening_due = book.sold_today = False
    if book.leaves_pilot:
        book.ladder = Ladder(pilot_group=0)
        book.leaves_pilot = False


def _run_timers(book, until_ns):
    schedule = book.settings.schedule
    while True:
        session, session_ends_ns = sessions.session_at(schedule, book.now_ns)
        day_ends_ns = sessions.timetable(schedule, book.now_ns)[-1][1]
        next_ns = min([session_ends_ns] + [order.ends_ns for order in book.orders])
        if next_ns > until_ns:
            book.now_ns = until_ns
            return
        book.now_ns = next_ns
        for order in book.by_arrival():
            if order.ends_ns == next_ns:
                book.cancel(order, "expired")
        if next_ns == session_ends_ns and session == "pre_market":
            book.opening_due = True
        if next_ns == session_ends_ns and session == "regular":  # 11.340(a)(5)
            book.leaves_pilot = book.last_sale is not None and book.last_sale < DOLLAR
        if next_ns == day_ends_ns:
            _start_day(book)
        _come_to_rest(book)


class Engine:
    def __init__(self):
        self.settings = Settings()
        self.users = {}
        self.historical = set()
        self.books = {}
        self.events = []

    def firm(self, user):
        return (self.users[user].firm or user) if user in self.users else user

    def overrides(self, user):
        return user in self.users and self.users[user].dlo_override

    def process(self, inputs, flags, until_ns):
        flags = list(flags)
        for message in inputs:
            self._pass_time(flags, message.time)
            self._apply(message, flags)
        self._pass_time(flags, until_ns)
        assert not flags, "a flag's cause never came"

    def _book(self, symbol, now_ns):
        if symbol not in self.books:
            self.books[symbol] = SymbolBook(self, symbol, now_ns)
        return self.books[symbol]

    def _pass_time(self, flags, until_ns):
        while flags and flags[0].seq == 0 and flags[0].signal.time <= until_ns:
            signal = flags.pop(0).signal
            book = self._book(signal.symbol, signal.time)
            _run_timers(book, signal.time)
            _take_flag(book, signal)
            settle(book)
        for book in self.books.values():
            _run_timers(book, until_ns)

    def _apply(self, message, flags):
        match message:
            case messages.Clock():
                books = []
            case messages.SetSettings():
                self.settings = self.settings.changed(message.values)
                books = []
            case messages.SetUser():
                self.users[message.user] = message
                if message.historical:
                    self.historical.add(message.user)
                books = []
                for book in self.books.values():
                    settle(book)
            case messages.ShowBook():
                self._book(message.symbol, message.time).show()
                books = []
            case messages.CancelAll():
                books = list(self.books.values())
            case _:
                books = [self._book(message.symbol, message.time)]
        for book in books:
            HANDLERS[type(message)](book, message)
            while flags and flags[0].seq == getattr(message, "seq", None):
                _take_flag(book, flags.pop(0).signal)
            _come_to_rest(book)
