"""Runs a tape, given as the dictionaries of its lines, through either engine."""

from slackwater.messages import BreakTrade, Flush
from slackwater.research.simulator import Simulator
from slackwater.tape import parse_fields
from slackwater.times import MILLISECOND, TAPE_START_NS
from tests.structs import Sequencer, Signals


def timed_messages(tape):
    messages, now_ns = [], 0
    for line in tape:
        message = parse_fields(line, now_ns)
        now_ns = message.time or (now_ns + MILLISECOND if now_ns else TAPE_START_NS)
        message.time = now_ns
        messages.append(message)
    return messages


def sequence(tape):
    """What an engine is given for this tape: its inputs, its flags and the time at its end."""
    sequencer, inputs, signal_inputs, run = Sequencer(), [], [], []
    for message in [*timed_messages(tape), Flush()]:
        run.append(message)
        if isinstance(message, BreakTrade | Flush):
            inputs += sequencer.admit(run)
            signal_inputs += sequencer.take_signal_inputs()
            run = []
        if isinstance(message, BreakTrade):  # only the reference book takes one as an input
            inputs.append(message)
    flags = Signals().process(signal_inputs, sequencer.now_ns)
    return inputs, flags, sequencer.now_ns


def simulated(tape):
    """The events of the whole exchange, which adds exposure and breaks to the engine."""
    return [event for batch in Simulator().play(timed_messages(tape)) for event in batch]


def events_of(engine, tape):
    engine.process(*sequence(tape))
    return engine.events
