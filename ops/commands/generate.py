"""`slackwater generate`: a synthetic tape."""

import sys
from itertools import islice
from typing import Annotated, Final

import typer

from slackwater.research.synthetic import TapeMix, generate
from slackwater.tape import format_message

_LINES_PER_WRITE: Final = 1024


def command(
    messages: Annotated[int, typer.Option(metavar="N", help="The number of lines.")],
    symbols: Annotated[int, typer.Option(metavar="N", help="The number of symbols.")] = 1,
    seed: Annotated[int, typer.Option(metavar="N", help="One seed, one tape.")] = 0,
    mix: Annotated[
        TapeMix,
        typer.Option(
            help="plain: displayed limit orders, cancels, replaces and IOCs. "
            "full: also eleven venues' quotes and most order kinds. "
            "day: listed symbols from 08:00 to 17:00, with auctions, a pause, a halt and a break."
        ),
    ] = "plain",
    resting: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Displayed orders to keep on the book, over all symbols. By default 1,000, or 20 "
            "a symbol if that is more, but at most a tenth of the messages.",
        ),
    ] = None,
) -> None:
    """Print a synthetic tape."""
    if resting is None:
        resting = max(1, min(max(1000, 20 * symbols), messages // 10))
    tape = generate(messages, symbols, seed, mix, resting)
    while lines := [format_message(message) for message in islice(tape, _LINES_PER_WRITE)]:
        sys.stdout.buffer.write(b"\n".join(lines) + b"\n")
