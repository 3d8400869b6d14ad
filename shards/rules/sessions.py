"""Which orders each trading session takes, and when they end, 11.190(c)."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.context import POST_MARKET, PRE_MARKET, REGULAR
from slackwater.shards.book.instructions import Instructions


def is_allowed(instructions: Instructions, phase: i64) -> bool:
    """Whether such an order may be entered in this phase, 11.190(a)(3)(E) and 11.190(c)."""
    if phase == PRE_MARKET:
        day_order = not instructions.tif.post_market and not instructions.immediate
        return day_order or not instructions.regular_only
    return phase == REGULAR or outlasts_the_close(instructions, phase)


def outlasts_the_close(instructions: Instructions, phase: i64) -> bool:
    """True if such an order is still valid in this phase, which follows the regular session."""
    return phase == POST_MARKET and not instructions.regular_only and instructions.tif.post_market
