"""Holds the real engine against the reference book: `python -m tests.reference.compare`.

On a difference it prints the seed, a tape shrunk until no line can go, and both outcomes.
"""

import argparse
import json
import sys
import traceback
from itertools import count, zip_longest

from slackwater.errors import InputError
from slackwater.tape import as_fields
from tests.reference import engine as reference
from tests.reference.days import mixed_tape
from tests.reference.running import events_of, sequence, simulated

ESSENTIAL_FIELDS = ("type", "symbol", "id", "user", "side", "qty", "venue", "time", "on", "level")


def expected(tape):
    """The reference book's events."""
    return events_of(reference.Engine(), tape)


def _outcome(run, tape):
    """The events, symbol by symbol, without the wording of rejections. A crash is an outcome."""
    try:
        events = run(tape)
    except Exception:
        return [traceback.format_exc(limit=-4)]
    for event in events:
        if hasattr(event, "text"):
            event.text = ""
    return sorted(events, key=lambda event: event.symbol)


def difference(tape, run=simulated):
    """The first event that differs, as the reference and the engine give it, or None."""
    pairs = zip_longest(_outcome(expected, tape), _outcome(run, tape))
    return next((pair for pair in pairs if pair[0] != pair[1]), None)


def shrink(tape, fails):
    """Drops runs of lines, then single lines, then fields, while `fails` stays true."""
    size = len(tape)
    while True:
        before, size = len(tape), max(1, size // 2)
        for start in reversed(range(0, len(tape), size)):
            shorter = tape[:start] + tape[start + size :]
            if shorter and fails(shorter):
                tape = shorter
        if size == 1 and len(tape) == before:
            break
    for index in range(len(tape)):
        for field in [key for key in tape[index] if key not in ESSENTIAL_FIELDS]:
            plainer = list(tape)
            plainer[index] = {key: value for key, value in tape[index].items() if key != field}
            if fails(plainer):
                tape = plainer
    return tape


def _spelled(event):
    return event if event is None or isinstance(event, str) else json.dumps(as_fields(event))


def report(seed, tape, run=simulated):
    """None if the two books agree on this tape; otherwise what is needed to see why not."""
    if not difference(tape, run):
        return None

    def still_differs(shorter):
        try:
            sequence(shorter)
        except InputError:
            return False
        return difference(shorter, run) is not None

    tape = shrink(tape, still_differs)
    wanted, got = difference(tape, run)
    lines = [f"seed {seed} differs; shrunk to:", *map(json.dumps, tape)]
    return "\n".join([*lines, f"reference: {_spelled(wanted)}", f"engine:    {_spelled(got)}"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=100_000, help="how many in all")
    parser.add_argument("--seed", type=int, default=0, help="of the first tape; the rest count on")
    parser.add_argument("--length", type=int, default=200, help="of each tape")
    parser.add_argument("--differences", type=int, default=1, help="stop after so many")
    options = parser.parse_args()
    messages = differences = 0
    for seed in count(options.seed):
        tape = mixed_tape(seed, options.length)
        messages += len(tape)
        if found := report(seed, tape):
            differences += 1
            print(found, end="\n\n", flush=True)
        if messages >= options.messages or differences >= options.differences:
            break
        if seed % 200 == 199:
            print(f"{messages:,} messages", file=sys.stderr)
    print(f"seeds {options.seed} to {seed}: {messages:,} messages, {differences} tapes differ")
    return 1 if differences else 0


if __name__ == "__main__":
    sys.exit(main())
