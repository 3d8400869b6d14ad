"""Describes what scenarios did to an order: its fills, its rejections and its delays."""

from dataclasses import replace
from typing import Final

from slackwater.messages import Cancel, GatewayReject, Order, Replace
from slackwater.records.decoder import decode_messages
from slackwater.research.explain.story import Remark, Story, duration

SCRIPTED_FILL: Final = Remark("scenario", "A scenario's simulated counterparty trades with it.")


class ScriptedRequests:
    """A `slackwater.sequencer.scenarios.Watcher` of the requests with one id."""

    def __init__(self, id: str) -> None:
        self._id = id
        self._found: list[tuple[str, int, Remark]] = []  # user, and when the speed bump began

    def __call__(self, request: GatewayReject | bytes, came_ns: int, left_ns: int) -> None:
        if isinstance(request, GatewayReject):
            if request.id == self._id:
                text = f"A scenario rejected that {request.request}: it never reached the book."
                self._found.append((request.user, left_ns, Remark("scenario", text)))
            return
        (delayed,) = decode_messages(request)
        is_ours = isinstance(delayed, Order | Cancel | Replace) and delayed.id == self._id
        if is_ours and left_ns > came_ns:
            kind, user = delayed.__struct_config__.tag, getattr(delayed, "user", "")
            text = f"A scenario delayed that {kind} by {duration(left_ns - came_ns)}."
            self._found.append((user, left_ns, Remark("scenario", text)))

    def add_to(self, story: Story, bump_ns: int) -> None:
        """Puts each remark after the answer to its request."""
        steps = story.steps
        for user, left_ns, remark in reversed(self._found):
            answers = (at for at, step in enumerate(steps) if step.time_ns >= left_ns + bump_ns)
            if user == story.user and (at := next(answers, None)) is not None:
                steps.insert(at + 1, replace(steps[at], remark=remark))
