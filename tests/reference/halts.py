"""Why a symbol stops trading, and how it starts again: an operator, a pause or a breaker."""

from slackwater.times import MINUTE, SECOND
from tests.reference import limits, opening, reopening


def _stop(book, suspension):
    book.halted, book.suspension = True, suspension
    book.leave_limit_state()
    book.expire()


def _suspend(book, end_ns, breaker=0):
    """A listed symbol's auction is due at a whole second. A level 3 breaker allows none."""
    if book.listed:
        end_ns += -end_ns % SECOND
    _stop(book, reopening.Suspension(end_ns, next(book.stamps), breaker))


def halt(book):
    _stop(book, None)


def resume(book):
    """Trading starts again with no auction."""
    book.halted, book.suspension = False, None
    limits.review(book)
    book.expire()
    if not book.opening_due:
        opening.release(book)


def lift(book):
    """An operator ends its own halt, or an unlisted symbol's pause."""
    exchange, it = book.exchange, book.suspension
    if not book.halted or (it and (book.listed or it.breaker)):
        return
    has_auction = book.listed and book.session != "closed"
    end_ns = book.now_ns + 5 * MINUTE * has_auction
    if book.now_ns < exchange.breaker_ends_ns:
        _suspend(book, max(end_ns, exchange.breaker_ends_ns), exchange.breaker_level)
    elif has_auction:
        _suspend(book, end_ns)
    else:
        resume(book)


def pause(book):
    side = book.limit_side
    _suspend(book, book.now_ns + 5 * MINUTE)
    reopening.set_collar(book, side)


def heed_breaker(book):
    """A symbol that an operator has halted just stays so."""
    exchange = book.exchange
    if book.now_ns < exchange.breaker_ends_ns and (book.suspension or not book.halted):
        _suspend(book, exchange.breaker_ends_ns, exchange.breaker_level)
