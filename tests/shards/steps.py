"""Prints the lines of Python that each hard book runs at two sizes. Run it interpreted."""

import json
import sys

from slackwater.ops.bench.shapes import SHAPES, stream
from slackwater.research.simulator import Simulator

SMALL = 25
SEARCHED = "blocked_shuffled"  # a message costs a power of the logarithm, which small sizes hide


def steps(messages, before=()):
    exchange, lines = Simulator(publish=True), 0
    exchange.run(list(before))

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


if __name__ == "__main__":
    sizes = (SMALL, 10 * SMALL)
    lines = {name: [steps(stream(name, n)) for n in sizes] for name in SHAPES if name != SEARCHED}
    lines[SEARCHED] = [n * steps_of_last_quotes(n) for n in (300, 3000)]
    print(json.dumps(lines))
