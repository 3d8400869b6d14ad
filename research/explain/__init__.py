"""One order's life in plain words, told by replaying the engine with a tracer on."""

from collections.abc import Iterable

from slackwater.errors import InputError
from slackwater.messages import Message
from slackwater.research.explain.narrator import Narrator
from slackwater.research.explain.story import Story
from slackwater.research.simulator import Simulator, batches


def explain(messages: Iterable[Message], id: str, user: str | None = None) -> Story:
    """Replays the messages, and returns the story of the order with this id.

    Raises:
        InputError: No user has such an order, or several do and `user` is not given.
    """
    narrator = Narrator(id, user)
    exchange = Simulator(tracer=narrator)
    for batch in batches(messages):
        narrator.end_batch(exchange.run(batch))
    narrator.end_batch(exchange.finish())
    stories = narrator.finish(exchange.sequencer.now_ns)
    if not stories:
        owner = "" if user is None else f" from user {user!r}"
        raise InputError(f"there is no order {id!r}{owner}")
    if len(stories) > 1:
        users = ", ".join(repr(story.user) for story in stories[:5])
        more = ", ..." if len(stories) > 5 else ""
        raise InputError(f"{len(stories)} users have an order {id!r} ({users}{more}): give --user")
    return stories[0]
