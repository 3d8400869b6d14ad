"""Synthetic markets. The same arguments give the same messages on any machine and any Python.

Memory follows the symbols and the resting orders, not the length of the stream.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Final, Literal, get_args

from slackwater.errors import InputError
from slackwater.messages import MAX_NAME_LENGTH, Message
from slackwater.research.synthetic.day import day_tape
from slackwater.research.synthetic.full import FullMarket
from slackwater.research.synthetic.orders import USERS
from slackwater.research.synthetic.plain import PlainMarket
from slackwater.settings import Settings
from slackwater.times import SECOND, TAPE_START_NS

__all__ = ["USERS", "Mix", "TapeMix", "endless", "generate", "new_market"]

Mix = Literal["plain", "full"]
TapeMix = Literal["plain", "full", "day"]  # a day has an end, so only a tape can be one

MAX_RESTING: Final = 10_000_000
_MAX_PREFIX_LENGTH: Final = MAX_NAME_LENGTH - 16
_PLAIN_PER_SECOND: Final = 100_000
_FULL_PER_SYMBOL_SECOND: Final = 500
_LONGEST_TAPE_S: Final = 5 * 3600  # from 10:00, so that it ends well before the close


def generate(
    messages: int, symbols: int = 1, seed: int = 0, mix: TapeMix = "plain", resting: int = 1000
) -> Iterator[Message]:
    """Returns a tape of exactly this many messages, on 2026-01-05: from 10:00, or the whole day.

    `resting` counts displayed orders in all symbols together. The first `resting` messages of the
    plain mix build that book.
    """
    if messages < 0:
        raise InputError("the number of messages cannot be negative")
    if mix not in get_args(TapeMix):
        raise InputError(f"the mix is plain, full or day, not {mix!r}")
    if mix == "day":
        _check(symbols, seed, resting)
        return day_tape(messages, symbols, seed, resting)
    rate = max(_natural_rate(mix, symbols), messages / _LONGEST_TAPE_S)
    return islice(endless(symbols, seed, mix, resting, rate=rate), messages)


def endless(
    symbols: int = 1,
    seed: int = 0,
    mix: Mix = "plain",
    resting: int = 1000,
    *,
    rate: float | None = None,
    start_ns: int = TAPE_START_NS,
    id_prefix: str = "",
) -> Iterator[Message]:
    """Returns the same market without an end, for a live cluster. It has no `settings` message.

    Times start at `start_ns` and average `rate` messages a second. Ids are `id_prefix` and a
    number, and are unique across users. The stream takes the book to be empty of `USERS`' orders.
    """
    return iter(
        new_market(symbols, seed, mix, resting, rate, start_ns, id_prefix).next_message, None
    )


def new_market(
    symbols: int,
    seed: int,
    mix: Mix,
    resting: int,
    rate: float | None,
    start_ns: int,
    id_prefix: str,
) -> PlainMarket | FullMarket:
    """Returns the generator behind `endless`, which describes the arguments."""
    if mix not in ("plain", "full"):
        raise InputError(f"the mix is plain or full, not {mix!r}")
    _check(symbols, seed, resting)
    if len(id_prefix) > _MAX_PREFIX_LENGTH:
        raise InputError(f"an id prefix has at most {_MAX_PREFIX_LENGTH} characters")
    rate = _natural_rate(mix, symbols) if rate is None else rate
    if not 0.001 <= rate <= SECOND:
        raise InputError("the rate is from 0.001 to 1,000,000,000 messages a second")
    kind = PlainMarket if mix == "plain" else FullMarket
    return kind(symbols, seed, resting, round(SECOND / rate), start_ns, id_prefix)


def _check(symbols: int, seed: int, resting: int) -> None:
    if not 1 <= symbols <= Settings().max_symbols:
        raise InputError(f"the number of symbols is from 1 to {Settings().max_symbols}")
    if not 1 <= resting <= MAX_RESTING:
        raise InputError(f"the number of resting orders is from 1 to {MAX_RESTING}")
    if seed < 0:
        raise InputError("a seed cannot be negative")


def _natural_rate(mix: Mix, symbols: int) -> int:
    return _PLAIN_PER_SECOND if mix == "plain" else _FULL_PER_SYMBOL_SECOND * symbols
