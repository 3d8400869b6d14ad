"""Prints the lines of Python that each hard book runs at two sizes. Run it interpreted."""

import json
import sys

from slackwater.ops.bench.shapes import SHAPES, stream
from slackwater.research.simulator import Simulator

SMALL = 25


def steps(messages):
    exchange, lines = Simulator(publish=True), 0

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


if __name__ == "__main__":
    sizes = (SMALL, 10 * SMALL)
    print(json.dumps({name: [steps(stream(name, n)) for n in sizes] for name in SHAPES}))
