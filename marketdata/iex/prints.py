"""The wire's id and flags of each of a symbol's trades of today, which a break must repeat."""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter
from mypy_extensions import i64, u8

from slackwater.marketdata.iex.pages import StoredPrints

_FLAG_BITS: Final = 5  # a trade's flags are the high five bits of their byte
_UNUSED_BITS: Final = 3


@final
class Prints:
    """One varint for each trade id of the book, since every checkpoint holds the whole day.

    The varint is the step from the last wire id, above the flags: one or two bytes as a rule. An
    auction prints once, so each of its other fills has a 0.
    """

    def __init__(self, stored: StoredPrints | None = None) -> None:
        self._first_id: i64 = 0
        self._next_id: i64 = 0
        self._last_wire_id: i64 = 0
        self._steps = BytesWriter()
        if stored is not None:
            self._first_id, self._next_id = stored.first_id, stored.next_id
            self._last_wire_id = stored.last_wire_id
            self._steps.write(stored.steps)

    def add(self, trade_id: i64, wire_id: i64, flags: i64) -> None:
        """Notes a print, whose two ids are higher than those of the last."""
        steps = self._steps
        if not self._next_id:
            self._first_id = self._next_id = trade_id
        for _ in range(self._next_id, trade_id):
            steps.append(0)
        number = (wire_id - self._last_wire_id) << _FLAG_BITS | flags >> _UNUSED_BITS
        while number > 0x7F:
            steps.append(u8(number & 0x7F | 0x80))
            number >>= 7
        steps.append(u8(number))
        self._next_id, self._last_wire_id = trade_id + 1, wire_id

    def find(self, trade_id: i64) -> tuple[i64, i64]:
        """Returns a print's wire id and flags, or two zeros if it is not known."""
        steps, id = self._steps, self._first_id
        wire_id: i64 = 0
        number: i64 = 0
        shift: i64 = 0
        size: i64 = len(steps)
        for at in range(size):
            byte = i64(steps[at])
            number |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80:
                wire_id += number >> _FLAG_BITS
                if id == trade_id and number:
                    return wire_id, number << _UNUSED_BITS & 0xFF
                id += 1
                number = shift = 0
        return 0, 0

    def stored(self) -> StoredPrints | None:
        """Returns what a checkpoint holds, or None if there has been no print."""
        if not self._next_id:
            return None
        steps = self._steps.getvalue()
        return StoredPrints(self._first_id, self._next_id, self._last_wire_id, steps)
