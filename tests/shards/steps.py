"""Prints the lines of Python that each hard book runs at two sizes. Run it interpreted."""

import json
import sys

from slackwater.messages import Clock, Order, SetSymbol
from slackwater.ops.bench.shapes import SHAPES, stream
from slackwater.prices import CENT, DOLLAR
from slackwater.research.simulator import Simulator
from slackwater.times import HOUR, MINUTE, TAPE_START_NS

SMALL = 25
SEARCHED = "blocked_shuffled"  # a message costs a power of the logarithm, which small sizes hide


def steps(messages, before=()):
    exchange, lines = Simulator(publish=True), 0
    exchange.run(list(before[:-1]))
    exchange.run(list(before[-1:]))  # the sequencer indexes a batch's ids when the next one comes

    def count(frame, event, argument):
        nonlocal lines
        lines += 1
        return count

    sys.settrace(count)
    try:
        events = exchange.run(messages)
    finally:
        sys.settrace(None)
    assert not [event for event in events if hasattr(event, "text")], "a message was rejected"
    return lines


def steps_of_last_quotes(n):
    """The lines of two quotes. With no first quote, the pegs are parked quickly as they enter."""
    messages = stream(SEARCHED, n)
    return steps(messages[-3:], before=[*messages[1 : 2 * n + 1], messages[-4]])


def steps_of_a_quiet_minute(n):
    """The lines of a minute of closing information, with n orders that do not change."""
    start_ns = TAPE_START_NS + 5 * HOUR + 50 * MINUTE
    before = [SetSymbol("ABC", prev_close=10 * DOLLAR, listed=True, time=TAPE_START_NS)]
    for number in range(n):
        terms = ({"tif": "close"}, {}, {"max_floor": 0})[number % 3]
        price = 9 * DOLLAR - number * CENT
        before.append(Order("ABC", str(number), "buy", 100, price, time=TAPE_START_NS, **terms))
    return steps([Clock(start_ns + MINUTE)], before=[*before, Clock(start_ns)])


def steps_beside(n, terms):
    """The lines of a few orders, beside n bids that an offer of ours holds back."""
    before = [Order("ABC", "s", "sell", 100, 10 * DOLLAR, time=TAPE_START_NS)]
    for number in range(1, n):
        before.append(Order("ABC", str(number), "buy", 100, time=TAPE_START_NS, **terms(number)))
    later_ns = TAPE_START_NS + MINUTE
    orders = [Order("ABC", f"x{n}", "sell", 100, 11 * DOLLAR, time=later_ns) for n in range(4)]
    return steps([*orders[1:], Clock(later_ns + MINUTE)], before=[*before, orders[0]])


UNCHANGED = {
    "information": steps_of_a_quiet_minute,
    "post_only": lambda n: steps_beside(n, lambda _: {"price": 10 * DOLLAR, "post_only": "slide"}),
    "market_pegs": lambda n: steps_beside(n, lambda k: {"kind": "market_peg", "offset": -k * CENT}),
}


if __name__ == "__main__":
    sizes = (SMALL, 10 * SMALL)
    lines = {name: [steps(stream(name, n)) for n in sizes] for name in SHAPES if name != SEARCHED}
    lines[SEARCHED] = [n * steps_of_last_quotes(n) for n in (300, 3000)]
    lines |= {name: [count(n) for n in sizes] for name, count in UNCHANGED.items()}
    print(json.dumps(lines))
