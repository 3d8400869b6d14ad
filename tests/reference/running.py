"""Runs a tape, given as the dictionaries of its lines, through either engine."""

from slackwater.messages import Flush
from slackwater.tape import parse_fields
from slackwater.times import MILLISECOND, TAPE_START_NS
from tests.structs import Sequencer, Signals


def sequence(tape):
    """What an engine is given for this tape: its inputs, its flags and the time at its end."""
    messages, now_ns = [], 0
    for line in tape:
        message = parse_fields(line, now_ns)
        now_ns = message.time or (now_ns + MILLISECOND if now_ns else TAPE_START_NS)
        message.time = now_ns
        messages.append(message)
    sequencer = Sequencer()
    inputs = sequencer.admit([*messages, Flush()])
    flags = Signals().process(sequencer.take_signal_inputs(), sequencer.now_ns)
    return inputs, flags, sequencer.now_ns


def events_of(engine, tape):
    engine.process(*sequence(tape))
    return engine.events
