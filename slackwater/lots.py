"""Round lots by price: Regulation NMS Rule 600(b), as amended in 2024."""

from typing import Final

from slackwater.messages import SetSymbol
from slackwater.prices import DOLLAR

_LOTS_UP_TO: Final = ((250 * DOLLAR, 100), (1_000 * DOLLAR, 40), (10_000 * DOLLAR, 10))


def round_lot_of(message: SetSymbol) -> int:
    """Returns the round lot that a `symbol` message sets, or 0 if it sets none."""
    if message.round_lot or not message.average_close:
        return message.round_lot or 0
    return next((lot for most, lot in _LOTS_UP_TO if message.average_close <= most), 1)
