"""The cores with structs in and out, in place of records, so that a test can read as a story."""

from msgspec import Struct

from slackwater.events import Signal
from slackwater.gateway.routing import EventRouter
from slackwater.records.decoder import decode_events, decode_items, decode_messages
from slackwater.records.layouts import QUOTE_SIDES, SIGNAL_KINDS
from slackwater.records.names import pack_names
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter, encode
from slackwater.sequencer import core as sequencer
from slackwater.shards import engine
from slackwater.signals import core as signals


class Flag(Struct, array_like=True):
    """A `FLAG` record."""

    seq: int
    signal: Signal


def encode_flags(flags):
    out = RecordWriter()
    for flag in flags:
        it = flag.signal
        kind, side = SIGNAL_KINDS.index(it.kind), QUOTE_SIDES.index(it.side)
        out.flag(
            it.time, pack_names(it.symbol, "", " ".join(it.rules)), kind, side, it.on, flag.seq
        )
    return out.take()


def decode_flags(data):
    flag, flags = RecordReader(data), []
    while flag.next():
        kind, side = SIGNAL_KINDS[flag.signal_kind], QUOTE_SIDES[flag.signal_side]
        signal = Signal(flag.symbol, flag.time, kind, side, flag.signal_on, tuple(flag.id.split()))
        flags.append(Flag(flag.flag_seq, signal))
    return flags


class _Wrapper:
    def __getattr__(self, name):
        return getattr(self.core, name)


class Engine(_Wrapper):
    """`events` and `feed` are lists, which grow until a test replaces them."""

    def __init__(self, *arguments, core=None, **keywords):
        self.core = core or engine.Engine(*arguments, **keywords)
        self.events, self.feed = [], []

    def process(self, inputs, flags, until_ns):
        self.core.process(encode(inputs), encode_flags(flags), until_ns)
        self.events += decode_events(self.core.events.take())
        self.feed += decode_items(self.core.feed.take())

    @staticmethod
    def restore(*arguments, **keywords):
        return Engine(core=engine.Engine.restore(*arguments, **keywords))


class Sequencer(_Wrapper):
    def __init__(self, *arguments, **keywords):
        self.core = sequencer.Sequencer(*arguments, **keywords)

    def admit(self, messages, until_ns=0):
        return decode_messages(self.core.admit(encode(messages), until_ns))

    def take_signal_inputs(self):
        return decode_messages(self.core.take_signal_inputs())

    @property
    def waiting(self):
        return decode_messages(self.core.speed_bump.waiting())


class Signals(_Wrapper):
    def __init__(self, *arguments, core=None, **keywords):
        self.core = core or signals.Signals(*arguments, **keywords)

    def process(self, inputs, until_ns):
        return decode_flags(self.core.process(encode(inputs), until_ns))

    @staticmethod
    def restore(state):
        return Signals(core=signals.Signals.restore(state))


def admit(ingress, messages, user, role, now_ns):
    """Passes messages through an ingress, and changes the list to what it admitted."""
    frame = ingress.admit(encode(messages), user, role, now_ns)
    messages[:] = decode_messages(frame.records)
    return frame


class _Everyone:
    def __contains__(self, user):
        return True


def by_owner(events):
    """Each user's events, as it is sent them."""
    owned = EventRouter().by_owner(encode(events), _Everyone())
    return {user: decode_events(own) for user, _, own in owned}
