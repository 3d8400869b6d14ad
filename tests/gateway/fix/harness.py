"""One user's session and order entry, with no socket, store or gateway core."""

import msgspec

from slackwater.decoding import checked
from slackwater.gateway.fix.blotter import ClOrdIds, FixBlotter
from slackwater.gateway.fix.inbound import read_message
from slackwater.gateway.fix.order_entry import OrderEntry
from slackwater.gateway.fix.session import FixSession
from slackwater.gateway.fix.stored_state import (
    PackedChange,
    SentMessage,
    SessionChange,
    SessionCounters,
)
from slackwater.messages import Message
from slackwater.records.writer import encode
from slackwater.runtime.config import Fix
from tests.gateway.fix.wire import timestamp, without_trailer, wrap


def unpacked(packed, kind):
    """Decodes what was packed by hand, and checks that msgspec would have written the same."""
    value = msgspec.msgpack.decode(packed, type=kind)
    assert msgspec.msgpack.encode(value) == packed
    return value


def _change_from(put):
    put(change := PackedChange("A", SessionCounters(1)))
    return unpacked(msgspec.msgpack.encode(change), SessionChange)


def whole_state(blotter):
    return _change_from(blotter.put_all)


def request(msg_type, body, bar=None):
    """A parsed request. `bar` is a character that stands for a | in a value."""
    header = f"35={msg_type}|34=1|49=A|52={timestamp()}|56=IEXG|"
    data = without_trailer(wrap(header + body))
    return read_message(data.replace(bar.encode(), b"|") if bar else data)


def take_requests(queue):
    """The queued requests, whose two forms are checked to agree."""
    packed, records = queue.take()
    requests = unpacked(packed, list[Message])
    assert requests == [checked(each) for each in requests]
    assert records == encode(requests)
    return requests


class Harness:
    """The user A's order entry, with the messages that it has sent."""

    def __init__(self, **options):
        self.blotter, self.options, self._stored = FixBlotter(), options, []
        counters = SessionCounters(1)
        self.entry = OrderEntry("A", counters, self.blotter, ClOrdIds(0), Fix(**options))
        self.entry.session = self.session = FixSession("IEXG", "A", counters.numbers, self.entry, 0)

    @property
    def stored(self):
        self._stored += unpacked(self.session.outbox.take_sent(), list[SentMessage])
        return self._stored

    @property
    def types(self):
        return [message.msg_type for message in self.stored]

    @property
    def sent(self):
        """The body of each message, by tag."""
        return [_by_tag(message.body) for message in self.stored]

    def ask(self, msg_type, body, bar=None):
        self.entry.receive(request(msg_type, body, bar), 1)

    def take_requests(self):
        return take_requests(self.entry.requests)

    def publish(self, event):
        self.entry.publish(encode([event]), 1)

    def take_change(self):
        return _change_from(self.blotter.put_changes)

    def restarted(self):
        after = Harness(**self.options)
        after.blotter.restore(self.take_change())
        return after


def _by_tag(body):
    pairs = [part.split("=", 1) for part in body.split("\x01")[:-1]]
    fields = {int(tag): value for tag, value in pairs}
    assert len(fields) == len(pairs), f"a tag is repeated in {body}"
    return fields
