"""The reference engine: it takes the calls of the real `Engine`, and gives the same events.

Only each symbol's own events are in order. Rejections have reason codes but no text.
"""

from slackwater import messages
from slackwater.events import CancelRejected, Rejected
from slackwater.prices import DOLLAR
from slackwater.settings import Settings
from slackwater.times import MINUTE, NEVER, next_midnight
from tests.reference import halts, history, limits, requests, sessions, timers
from tests.reference.book import SymbolBook, VenueQuote
from tests.reference.clearing import Ledger
from tests.reference.entry import determine_instability
from tests.reference.ladder import BUY, SELL, Ladder
from tests.reference.timers import come_to_rest


def _quote(book, quote):
    book.venue_quotes = [old for old in book.venue_quotes if old.venue != quote.venue]
    for side, price, size in ((BUY, quote.bid, quote.bid_size), (SELL, quote.ask, quote.ask_size)):
        if price and size:
            book.venue_quotes.append(VenueQuote(quote.venue, side, price, size))


def _sale(book, sale):
    book.note_sale(sale.price)


def _status(book, status):
    if status.short_restricted not in (None, book.short_restricted):
        book.short_restricted, book.restricted_days = status.short_restricted, None
    for side, band in ((BUY, status.upper_band), (SELL, status.lower_band)):
        if band is not None:
            book.band[side] = band or None
    if status.halted is not None:
        (halts.halt if status.halted else halts.lift)(book)
    book.announce()


def _round_lot(average_close):
    for most, lot in ((250, 100), (1_000, 40), (10_000, 10)):
        if average_close <= most * DOLLAR:
            return lot
    return 1


def _delist(book):
    book.closing_due = False
    for order in book.by_arrival():
        for_auction = order.instructions.tif in ("open", "close") or order.kind == "market"
        if for_auction or order.late_cancel:
            book.cancel(order, "expired")


def _band_terms(book):
    return book.prev_close, book.luld_tier, book.ladder.half_penny, book.ladder.pilot_group


def _listing(book, listing):
    prev_close, band_terms = book.prev_close, _band_terms(book)
    by_price = listing.average_close and _round_lot(listing.average_close)
    book.round_lot = listing.round_lot or by_price or book.round_lot
    book.luld_tier = listing.luld_tier or book.luld_tier
    if listing.listed not in (None, book.listed):
        book.listed = listing.listed
        if not book.listed:
            _delist(book)
    if listing.half_penny is not None:
        book.ladder = Ladder(book.ladder.pilot_group, listing.half_penny)
    book.prev_close = listing.prev_close or book.prev_close
    if listing.prev_close and not book.sold_today:
        book.last_sale = None
    if listing.tick_pilot_group is not None:
        book.ladder = Ladder(listing.tick_pilot_group, book.ladder.half_penny)
        book.leaves_pilot = False
    if book.prev_close != prev_close and not book.regular_sale and book.limit_side is None:
        book.reference = None
    elif _band_terms(book) != band_terms:
        limits.set_bands(book)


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
REFUSALS = ([Rejected], [CancelRejected])  # they change nothing, so the book needs no settling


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


class Engine:
    """The books, and also what `Simulator` adds to the real engine: exposure and breaks."""

    def __init__(self):
        self.settings = Settings()
        self.ledger = Ledger(self)
        self.accounts = self.ledger.accounts
        self.historical = set()
        self.books = {}
        self.events = []
        self.midnight_ns = 0
        self.breaker_level = self.breaker_ends_ns = 0

    def firm(self, user):
        return self.accounts[user].firm or user

    def overrides(self, user):
        return self.accounts[user].dlo_override

    def process(self, inputs, flags, until_ns):
        flags = list(flags)
        for message in inputs:
            self._pass_time(flags, message.time)
            self._apply(message, flags)
        self._pass_time(flags, until_ns)
        self._review(until_ns)
        assert not flags, "a flag's cause never came"

    def _book(self, symbol, now_ns):
        if symbol not in self.books:
            self.books[symbol] = book = SymbolBook(self, symbol, now_ns)
            halts.heed_breaker(book)
        return self.books[symbol]

    def _pass_time(self, flags, until_ns):
        while flags and flags[0].seq == 0 and flags[0].signal.time <= until_ns:
            signal = flags.pop(0).signal
            self._run_timers(signal.time)
            book = self._book(signal.symbol, signal.time)
            _take_flag(book, signal)
            come_to_rest(book)
        self._run_timers(until_ns)

    def _run_timers(self, until_ns):
        """All symbols move together, since a breach that one causes reaches the others."""
        books = self.books.values()
        while True:
            due = [timers.next_timer_ns(book) for book in books]
            timer_ns = min(due, default=NEVER)
            now_ns = min(timer_ns, self.ledger.review_ns, until_ns)
            self._start_day(now_ns)
            breaching = self.ledger.review(now_ns) if now_ns == self.ledger.review_ns else []
            for book, due_ns in zip(books, due, strict=True):
                if due_ns == now_ns:
                    timers.fire(book, now_ns)
                book.now_ns = now_ns
            for user in breaching:
                self._block(user)
            if now_ns == until_ns:
                return

    def _start_day(self, now_ns):
        if now_ns >= self.midnight_ns:
            self.midnight_ns, self.breaker_level = next_midnight(now_ns), 0
            self.ledger.start_day()

    def _review(self, now_ns):
        for user in self.ledger.review(now_ns):
            self._block(user)

    def _block(self, user):
        for book in self.books.values():
            requests.cancel_all(book, messages.CancelAll(user, reason="risk"))
            come_to_rest(book)

    def _set_user(self, message):
        account = self.accounts[message.user]
        sets_limit = message.clear_limits or (message.max_gross, message.max_net) != (None, None)
        account.change(message)
        if message.historical:
            self.historical.add(message.user)
        if account.is_blocked:
            self._block(message.user)
        for book in self.books.values():
            come_to_rest(book)
        if sets_limit:
            self.ledger.lift(message)
            self._review(message.time)

    def _trip_breaker(self, level, now_ns):
        schedule = self.settings.schedule
        last_ns = sessions.bells(schedule, now_ns)["close"] - 35 * MINUTE
        session = sessions.session_at(schedule, now_ns)[0]
        in_hours = session != "closed" if level == 3 else session == "regular" and now_ns < last_ns
        if level > self.breaker_level and in_hours:
            self.breaker_level = level
            self.breaker_ends_ns = self.midnight_ns if level == 3 else now_ns + 15 * MINUTE
            for book in self.books.values():
                halts.heed_breaker(book)
                come_to_rest(book)

    def _apply(self, message, flags):
        books = []
        match message:
            case messages.Clock():
                pass
            case messages.SetSettings():
                self.settings = self.settings.changed(message.values)
                for book in self.books.values():
                    book.find_session()
                    come_to_rest(book)
            case messages.SetUser():
                self._set_user(message)
            case messages.Breaker():
                self._trip_breaker(message.level, message.time)
            case messages.BreakTrade():
                self.ledger.break_trade(message)
                self._review(message.time)
            case messages.ShowBook():
                book = self._book(message.symbol, message.time)
                if book.wake_ns == NEVER:
                    come_to_rest(book)
                book.show()
            case messages.CancelAll():
                books = list(self.books.values())
            case _:
                books = [self._book(message.symbol, message.time)]
        for book in books:
            known = len(self.events)
            HANDLERS[type(message)](book, message)
            is_refused = [type(event) for event in self.events[known:]] in REFUSALS
            while flags and flags[0].seq == getattr(message, "seq", None):
                _take_flag(book, flags.pop(0).signal)
            if not is_refused or book.wake_ns == NEVER:
                come_to_rest(book)
