"""Short tapes in symbol ABC, timed in microseconds after ten."""

from slackwater.messages import Clock, Order, Quote
from slackwater.prices import parse_price
from slackwater.tape import format_message
from slackwater.times import MICROSECOND, TAPE_START_NS


def when(us):
    return TAPE_START_NS + us * MICROSECOND


def quote(us, venue, bid, ask, size=1000, symbol="ABC"):
    return Quote(symbol, venue, parse_price(bid), size, parse_price(ask), size, when(us))


def order(us, id, side, qty, price=None, **fields):
    return Order("ABC", id, side, qty, price and parse_price(price), id, when(us), **fields)


def clock(us):
    return Clock(when(us))


def text(messages):
    return "".join(format_message(message).decode() + "\n" for message in messages)
