"""Adds to a story what scenarios did to its requests, which no tracer of the engine can see."""

from dataclasses import replace

from slackwater.errors import InputError
from slackwater.messages import Cancel, GatewayReject, Order, Replace
from slackwater.records.decoder import decode_messages
from slackwater.research.explain.story import Remark, Story, duration
from slackwater.sequencer.delays import DelayLines


class ScriptedRequests:
    """A `slackwater.sequencer.scenarios.Watcher` of the requests with one id.

    The times that it keeps are those at which the requests went into the speed bump.
    """

    def __init__(self, id: str) -> None:
        self._id = id
        self._rejects: list[tuple[int, GatewayReject]] = []
        self._delays: list[tuple[int, str, Remark]] = []  # with the user

    def __call__(self, request: GatewayReject | bytes, came_ns: int, left_ns: int) -> None:
        if isinstance(request, GatewayReject):
            if request.id == self._id:
                self._rejects.append((left_ns, request))
            return
        (delayed,) = decode_messages(request)
        if not isinstance(delayed, Order | Cancel | Replace):
            return
        if delayed.id == self._id and left_ns > came_ns:
            kind = delayed.__struct_config__.tag
            text = f"A scenario delayed that {kind} by {duration(left_ns - came_ns)}."
            self._delays.append((left_ns, delayed.user, Remark("scenario", text)))

    def add_to(self, story: Story, bump_ns: int) -> None:
        """Says which rejections were scripted, and puts each delay after its request's answer."""
        steps = story.steps
        for time_ns, reject in self._rejects:
            if reject.user == story.user:
                _mark_rejection(story, time_ns + bump_ns, reject)
        for time_ns, user, remark in reversed(self._delays):
            answers = (at for at, step in enumerate(steps) if step.time_ns >= time_ns + bump_ns)
            if user == story.user and (at := next(answers, None)) is not None:
                steps.insert(at + 1, replace(steps[at], remark=remark))


def check_not_waiting(delays: DelayLines, id: str, user: str | None) -> None:
    """Raises InputError if a scenario still delays or holds such an order."""
    for line in delays.snapshot():
        requests = decode_messages(b"".join(record for _, _, record in line.waiting))
        if user in (None, line.user) and any(type(r) is Order and r.id == id for r in requests):
            raise InputError(f"order {id!r} has not reached the book: a scenario makes it wait")


def _mark_rejection(story: Story, time_ns: int, reject: GatewayReject) -> None:
    for at, step in enumerate(story.steps):
        told = step.remark.text
        if step.time_ns == time_ns and told.endswith(f"({reject.reason}): {reject.text}."):
            text = f"{told} A scenario did this: the {reject.request} never reached the book."
            story.steps[at] = replace(step, remark=Remark(step.remark.what, text))
            for index, outcome in enumerate(story.outcomes):
                if outcome.text == told:
                    story.outcomes[index] = replace(outcome, text=text)
                    break
            return
