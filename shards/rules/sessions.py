"""Which orders each trading session takes, and when they end, 11.190(c)."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.context import POST_MARKET, PRE_MARKET, REGULAR
from slackwater.shards.book.instructions import MARKET, Instructions


def is_allowed(instructions: Instructions, phase: i64) -> bool:
    """Whether such an order may be entered in this phase, 11.190(a)(3)(E) and 11.190(c)."""
    if phase == PRE_MARKET:
        return not instructions.regular_only or (
            instructions.tif == "day" and instructions.kind != MARKET
        )
    return phase == REGULAR or outlasts_the_close(instructions, phase)


def waits_for_the_open(instructions: Instructions) -> bool:
    """Whether an order entered in the pre-market joins the Cross Book, 11.231(a)."""
    return instructions.tif == "day" or instructions.tif == "gtx"


def outlasts_the_close(instructions: Instructions, phase: i64) -> bool:
    """Whether such an order lives in this phase, which follows the regular session."""
    return phase == POST_MARKET and not instructions.regular_only and instructions.tif != "day"
