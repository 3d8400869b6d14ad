"""One order's life in plain words, told by replaying the engine with a tracer on."""

from collections.abc import Collection, Iterable
from itertools import chain

from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.messages import BreakTrade, Flush, Message, SetUser
from slackwater.records.decoder import decode_events, decode_messages
from slackwater.records.writer import encode
from slackwater.research.explain.narrator import Narrator
from slackwater.research.explain.scenarios import ScriptedRequests, check_not_waiting
from slackwater.research.explain.story import Story
from slackwater.research.simulator import Simulator, batches


def explain(
    messages: Iterable[Message],
    id: str,
    user: str | None = None,
    as_member: bool = False,
    symbols: Collection[str] = (),
) -> Story:
    """Replays the messages, and returns the story of the order with this id.

    Args:
        as_member: Tell only what the order's user may know: nothing that depends on others'
            non-displayed shares, beyond what its own reports show.
        symbols: If given, only these symbols' books are replayed. The sequencer must take every
            message, as it does those of a journal. Exposure limits and breaks need every book, so
            at the first of them `messages` is read again from its start.

    Raises:
        InputError: No user has such an order, or several do and `user` is not given.
    """
    stories = _replay(messages, id, user, as_member, symbols)
    if stories is None:
        assert iter(messages) is not messages, "`symbols` may need a second reading"
        stories = in_symbols(_replay(messages, id, user, as_member, ()) or [], symbols)
    return only_story(stories, id, user)


def in_symbols(stories: list[Story], symbols: Collection[str]) -> list[Story]:
    """Leaves out the steps in other symbols, and any story that then has none."""
    for story in stories:
        story.steps = [step for step in story.steps if step.symbol in symbols]
    return [story for story in stories if story.steps]


def only_story(stories: list[Story], id: str, user: str | None) -> Story:
    """Returns the one story of an id. Raises InputError if there is none, or several."""
    if not stories:
        owner = "" if user is None else f" from user {user!r}"
        raise InputError(f"there is no order {id!r}{owner}")
    if len(stories) > 1:
        users = ", ".join(repr(story.user) for story in stories[:5])
        more = ", ..." if len(stories) > 5 else ""
        raise InputError(f"{len(stories)} users have an order {id!r} ({users}{more}): give --user")
    return stories[0]


def _replay(
    messages: Iterable[Message],
    id: str,
    user: str | None,
    as_member: bool,
    symbols: Collection[str],
) -> list[Story] | None:
    """Returns the narrator's stories, or None if these symbols alone are not enough."""
    narrator = Narrator(id, user, as_member)
    exchange = Simulator(tracer=narrator)
    exchange.sequencer.scenarios.watcher = scripted = ScriptedRequests(id)
    for batch in batches(chain(messages, [Flush()])):
        if symbols and any(map(needs_clearing, batch)):
            return None
        events = run_only(exchange, encode(batch), symbols) if symbols else exchange.run(batch)
        narrator.end_batch(events)
    stories = narrator.finish(exchange.sequencer.now_ns)
    if not stories:
        check_not_waiting(exchange.sequencer.scenarios.delays, id, user)
    for story in stories:
        scripted.add_to(story, exchange.sequencer.bump_ns)
    return stories


def needs_clearing(message: Message) -> bool:
    """Whether a message's effect can depend on the trades of every symbol."""
    if isinstance(message, SetUser):
        return message.max_gross is not None or message.max_net is not None
    return isinstance(message, BreakTrade)


def run_only(
    exchange: Simulator, messages: bytes, symbols: Collection[str], until_ns: int = 0
) -> list[Event]:
    """Runs some symbols, as a shard does. The sequencer sees all, since its checks span them."""

    def chosen(inputs: bytes) -> bytes:
        decoded = decode_messages(inputs)
        return encode(m for m in decoded if not hasattr(m, "symbol") or m.symbol in symbols)

    sequencer, engine = exchange.sequencer, exchange.engine
    inputs = sequencer.admit(messages, until_ns)
    flags = exchange.signals.process(chosen(sequencer.take_signal_inputs()), sequencer.now_ns)
    engine.process(chosen(inputs), flags, sequencer.now_ns)
    return decode_events(engine.events.take())
