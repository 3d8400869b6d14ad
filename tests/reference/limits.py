"""What `compute_limits` works out from sales: the LULD bands and limit state, and Rule 201."""

from slackwater.prices import CENT, DOLLAR
from slackwater.times import MINUTE, NEVER, SECOND
from tests.reference import sessions
from tests.reference.ladder import BUY, SELL, SIDES

MEAN_NS = 5 * MINUTE
STANDS_NS = 30 * SECOND
LIMIT_STATE_NS = 15 * SECOND


def _applies(book):
    return book.settings.compute_limits and book.session == "regular" and not book.halted


def _doubling_ns(book):
    return sessions.bells(book.settings.schedule, book.now_ns)["close"] - 25 * MINUTE


def _is_late(book):
    return book.now_ns >= _doubling_ns(book)


def _width(book):
    reference, close = book.reference, book.prev_close or book.reference
    times = 2 if _is_late(book) else 1
    if close > 3 * DOLLAR:
        return reference * (5 * times if book.luld_tier == 1 else 10) // 100
    if close >= 75 * CENT:
        return reference * 20 * times // 100
    return min(15 * CENT * times, reference * 75 * times // 100)


def set_bands(book):
    """Bands that a `status` gave stand until this is next called."""
    if _applies(book) and book.reference and book.limit_side is None:
        book.is_doubled = _is_late(book)
        for side in SIDES:
            exact = max(0, book.reference + side * _width(book))
            tick = book.ladder.tick(exact)
            book.band[side] = (exact + tick // 2) // tick * tick or None


def _recent_prices(book):
    book.sales = [(time, price) for time, price in book.sales if book.now_ns - time < MEAN_NS]
    return [price for _, price in book.sales]


def _adopt(book, reference):
    book.reference, book.reference_ns = reference, book.now_ns
    set_bands(book)


def restart(book, price):
    """Comes before an opening or a reopening trades. `price` is None if nothing will."""
    if price and _applies(book):
        book.sales = []
        _adopt(book, price)


def review(book):
    """Acts on the sales so far, and on their age."""
    book.has_new_sales = False
    if book.triggered:
        book.triggered, book.short_restricted, book.restricted_days = False, True, 2
    if _applies(book) and book.limit_side is None:
        if book.reference is None and book.prev_close:
            _adopt(book, book.prev_close)
        prices, old = _recent_prices(book), book.reference or 0
        has_stood = not old or book.now_ns - book.reference_ns >= STANDS_NS
        if prices and has_stood and 100 * abs(sum(prices) - old * len(prices)) >= old * len(prices):
            _adopt(book, sum(prices) // len(prices))
        elif book.is_doubled != _is_late(book):
            set_bands(book)
    book.announce()


def judge_limit_state(book, market):
    """Enters or leaves a limit state, on a settled book. Returns whether it did."""
    if not _applies(book):
        return False
    nbbo, bands = market.nbbo, book.band
    pressed = [s for s in (SELL, BUY) if bands[s] and nbbo[s] == book.ladder.rounded(s, bands[s])]
    if book.limit_side is None and pressed:
        book.limit_side, book.pause_ns = pressed[0], book.now_ns + LIMIT_STATE_NS
    elif book.limit_side is not None and book.limit_side not in pressed:
        book.leave_limit_state()
        if prices := _recent_prices(book):
            _adopt(book, sum(prices) // len(prices))
        set_bands(book)
    else:
        return False
    return True


def next_timer_ns(book):
    if not _applies(book):
        return NEVER
    times = [book.pause_ns, book.reference_ns + STANDS_NS, _doubling_ns(book)]
    times += [time + MEAN_NS for time, _ in book.sales]
    return min((time for time in times if time > book.now_ns), default=NEVER)


def end_session(book):
    book.leave_limit_state()
    if book.settings.compute_limits:
        book.band, book.is_doubled = dict.fromkeys(SIDES), False
        book.reference, book.sales = None, []
