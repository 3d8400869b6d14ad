"""Takes a connection's bytes through the framer and the parser to its session."""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.gateway.fix.allowance import BYTES_PER_MESSAGE
from slackwater.gateway.fix.codec import Framer
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.packing import PackedArray
from slackwater.gateway.fix.requests import RequestQueue
from slackwater.gateway.fix.session import FixSession

_BYTES_PER_MESSAGE: Final[i64] = BYTES_PER_MESSAGE


@final
class MessageReader:
    """One connection's inbound messages. Feed its `framer`, and empty `texts` after each `read`.

    Attributes:
        texts: The messages, for the message log.
        count: How many messages the last `read` took.
        charged: What those that led to no request cost of the session's allowance.
        stopped_at_garbled: Whether the last of them had a garbled field, and was ignored.
    """

    def __init__(self) -> None:
        self.framer = Framer()
        self.texts = PackedArray()
        self.count: i64 = 0
        self.charged: i64 = 0
        self.stopped_at_garbled = False
        self._message = Inbound()

    def read(self, session: FixSession, requests: RequestQueue, most: i64, now_ns: int) -> None:
        """Gives a session up to `most` messages. `requests` is where its application puts them.

        A BodyLength over the limit raises MessageTooLong, and `texts` then has those before it.
        """
        framer, message = self.framer, self._message
        self.count = self.charged = 0
        self.stopped_at_garbled = False
        while self.count < most and session.is_connected and framer.next():
            self.count += 1
            queued = requests.count
            self.stopped_at_garbled = not message.read(framer.data, framer.start, framer.end)
            if not self.stopped_at_garbled:
                self._note(message)
                session.receive(message, now_ns)
            if requests.count == queued:
                self.charged += 1 + (framer.end - framer.start - 1) // _BYTES_PER_MESSAGE
            if self.stopped_at_garbled:
                return

    def _note(self, message: Inbound) -> None:
        self.texts.next()
        if message.has_secrets:
            self.texts.value(message.text)
        else:
            self.texts.latin1_part(
                message.data, message.start, message.end - 1, self.framer.is_ascii
            )
