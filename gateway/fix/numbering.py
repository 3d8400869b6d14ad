"""A running session's sequence state, and the ranges of serials that it is to send again."""
# Compiled with mypyc.

from typing import final

from slackwater.gateway.fix.stored_state import SequenceNumbers


@final
class Numbering:
    """The fields of `SequenceNumbers`, which explains them, where compiled code reads them fast."""

    def __init__(self, stored: SequenceNumbers) -> None:
        self.next_in: int = stored.next_in
        self.last: int = stored.last
        self.last_report: int = stored.last_report
        self.base: int = stored.base
        self.floor: int = stored.floor
        self.delivered: int = stored.delivered
        self.maybe_on_wire: int = stored.maybe_on_wire
        self.possibly_resent: int = stored.possibly_resent
        self.unsent: int = stored.unsent
        self.carried: int = stored.carried
        self.used_ns: int = stored.used_ns
        self.starts_again: bool = stored.starts_again

    def stored(self) -> SequenceNumbers:
        """Returns the state as the store keeps it."""
        return SequenceNumbers(
            self.next_in, self.last, self.last_report, self.base, self.floor, self.delivered,
            self.maybe_on_wire, self.possibly_resent, self.unsent, self.carried, self.used_ns,
            self.starts_again,
        )  # fmt: skip


@final
class Retransmission:
    """A range of stored messages in the output, which `FixSession.retransmit` frames in parts."""

    def __init__(self, first: int, last: int, numbers: Numbering, is_resend: bool) -> None:
        self.next = first
        self.read_through = first - 1  # of the store
        self.last = last
        self.base = numbers.base
        self.possibly_resent = numbers.possibly_resent
        self.carried = numbers.carried
        self.is_resend = is_resend
