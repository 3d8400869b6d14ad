"""Explains an order from a data folder, replaying only around the batches that name it.

The journal is first searched, newest segment first, which is far quicker than a replay. Each replay
then runs from the last base before a batch that names the order, until the order has ended.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Collection
from datetime import date
from typing import Final, NamedTuple

from slackwater.errors import InputError
from slackwater.messages import BreakTrade, Flush, GatewayReject, Message, Order
from slackwater.ops.journal.history import History, exchange_at
from slackwater.ops.journal.progress import Progress
from slackwater.records.decoder import decode_events, decode_messages
from slackwater.records.writer import encode
from slackwater.research.explain import in_symbols, needs_clearing, only_story, run_only
from slackwater.research.explain.narrator import Narrator
from slackwater.research.explain.scenarios import ScriptedRequests, check_not_waiting
from slackwater.research.explain.story import Story
from slackwater.research.simulator import Simulator
from slackwater.sequencer.compression import read_stored
from slackwater.sequencer.history import messages_to_replay
from slackwater.sequencer.journal import JournalScan, scan
from slackwater.times import NEVER, at, day_of, next_midnight

SEARCH_BYTES: Final = 256 << 20  # beyond so much journal, the search ends once it has an order

_SEARCH_ENDED: Final = "older history may have this id too: --data with --date searches a day"
_BREAK: Final = b"break"  # in the record of every `BreakTrade`


class _Mention(NamedTuple):
    batch: int
    message: Message


class JournalExplainer:
    """Tells the story of the orders with one id. The arguments are those of `explain`.

    With `day`, only that day's messages are searched.

    Attributes:
        notice: What the user should know of history that was not searched, if any.
        replayed: How many batches have been replayed.
    """

    def __init__(
        self,
        history: History,
        id: str,
        user: str | None = None,
        as_member: bool = False,
        symbols: Collection[str] = (),
        day: date | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.notice = ""
        self.replayed = 0
        self._history = history
        self._id, self._user, self._as_member, self._symbols = id, user, as_member, symbols
        self._start_ns, self._end_ns = (at(day), next_midnight(at(day))) if day else (0, NEVER)
        self._progress = progress or Progress()
        self._lead = 0  # how many bases earlier than the last each replay starts

    def story(self) -> Story:
        """Raises InputError if no user has such an order, or several do and none was named."""
        mentions = self._search()
        stories = self._stories(mentions, self._symbols)
        if stories is None:
            stories = in_symbols(self._stories(mentions, ()) or [], self._symbols)
        try:
            return only_story(stories, self._id, self._user)
        except InputError as error:
            if stories or not self.notice:
                raise
            raise InputError(f"{error}; {self.notice}") from None

    def _search(self) -> list[_Mention]:
        """Returns the messages that name the id, and the later breaks of their days and symbols."""
        history, needle = self._history, self._id.encode(errors="replace")
        after = history.start_before_time(self._start_ns)
        ends = (n for n in history.starts if n > after and history.time_of(n) >= self._end_ns)
        last = NEVER if self._end_ns == NEVER else next(ends, NEVER)
        if self._start_ns <= history.time_of(after):
            self.notice = history.what_is_gone
        paths = [path for path in scan(history.folder, after).paths if int(path.stem) <= last]
        found: list[_Mention] = []
        searched = 0
        for path in self._progress.over("searching", paths[::-1]):
            if searched > SEARCH_BYTES and last == NEVER and any(map(_is_entry, found)):
                self.notice = _SEARCH_ENDED
                break
            content = read_stored(path)
            searched += len(content)
            if needle in content or _BREAK in content:
                journal = JournalScan([path])
                found[:0] = [
                    _Mention(batch.number, message)
                    for batch in journal.batches(after, holding=(needle, _BREAK))
                    for message in decode_messages(batch.messages)
                    if self._is_wanted(message)
                ]
                if journal.torn and path != paths[-1]:
                    raise journal.torn
        return _without_other_breaks(found)

    def _is_wanted(self, message: Message) -> bool:
        if not self._start_ns <= message.time < self._end_ns:
            return False
        if self._symbols and getattr(message, "symbol", "") not in self._symbols:
            return False
        if isinstance(message, BreakTrade):
            return True
        is_own = self._user in (None, getattr(message, "user", self._user))
        return is_own and getattr(message, "id", None) == self._id

    def _stories(self, mentions: list[_Mention], symbols: Collection[str]) -> list[Story] | None:
        """Returns the stories, or None if these symbols alone are not enough.

        A base does not say when or why a flag was raised. So if a story has a flag that was on at
        one, the replays are made again from earlier bases.
        """
        self._lead = 0
        while True:
            resumed_ns: set[int] = set()
            stories = self._replay(mentions, symbols, resumed_ns)
            steps = (step for story in stories or () for step in story.steps)
            if not any(flag.since_ns in resumed_ns for step in steps for flag in step.flags):
                return stories
            self._lead = 2 * self._lead or 1

    def _start_for(self, mention: _Mention) -> int:
        starts = self._history.starts
        return starts[max(0, bisect_left(starts, mention.batch) - 1 - self._lead)]

    def _replay(
        self, mentions: list[_Mention], symbols: Collection[str], resumed_ns: set[int]
    ) -> list[Story] | None:
        """Adds to `resumed_ns` the time of each base that it starts from, bar the oldest."""
        if not mentions:
            return []
        since_ns = at(day_of(mentions[0].message.time))
        narrator = Narrator(self._id, self._user, self._as_member, since_ns)
        waiting, scripted = deque(mentions), ScriptedRequests(self._id)
        while waiting:
            start = self._start_for(waiting[0])
            exchange = exchange_at(self._history.base(start), narrator, symbols)
            sequencer = exchange.sequencer
            sequencer.scenarios.watcher = scripted
            narrator.resume(exchange.engine.books)
            if start != self._history.starts[0]:
                resumed_ns.add(sequencer.now_ns)
            if symbols and exchange.clearing.snapshot().limits:
                return None
            if not self._run(exchange, narrator, start, waiting, symbols):
                return None
        stories = narrator.finish(sequencer.now_ns)
        if not stories:
            check_not_waiting(sequencer.scenarios.delays, self._id, self._user)
        for story in stories:
            scripted.add_to(story, sequencer.bump_ns)
        return stories

    def _run(
        self,
        exchange: Simulator,
        narrator: Narrator,
        start: int,
        waiting: deque[_Mention],
        symbols: Collection[str],
    ) -> bool:
        """Replays until no order is open and a base can skip ahead, or to the journal's end.

        Returns False if these symbols alone are not enough.
        """

        def step(records: bytes, until_ns: int) -> None:
            if symbols:
                narrator.end_batch(run_only(exchange, records, symbols, until_ns))
            else:
                narrator.end_batch(decode_events(exchange.step_records(records, until_ns)))
            exchange.sequencer.take_left_out()

        sequencer, named_ns, answered_ns = exchange.sequencer, 0, NEVER
        journal = scan(self._history.folder, start)
        for batch in self._progress.through("replaying", journal, start):
            self.replayed += 1
            records = messages_to_replay(batch)
            if symbols and any(map(needs_clearing, decode_messages(records))):
                return False
            if batch.time_ns >= self._end_ns:
                step(
                    encode(m for m in decode_messages(records) if m.time < self._end_ns),
                    self._end_ns,
                )
                break
            lines = sequencer.scenarios.delays.by_user.values()
            if any(line.waiting and line.waiting[0].came_ns <= named_ns for line in lines):
                answered_ns = batch.time_ns + sequencer.bump_ns  # a scenario may be delaying it
            step(records, batch.time_ns)
            if waiting and waiting[0].batch <= batch.number:
                while waiting and waiting[0].batch <= batch.number:
                    waiting.popleft()
                named_ns, answered_ns = batch.time_ns, batch.time_ns + sequencer.bump_ns
            is_over = sequencer.now_ns > answered_ns and not narrator.has_open_order
            if is_over and (not waiting or self._start_for(waiting[0]) > batch.number):
                return True
        waiting.clear()
        step(encode([Flush()]), 0)
        return True


def _is_entry(mention: _Mention) -> bool:
    message = mention.message
    is_rejected_order = isinstance(message, GatewayReject) and message.request == "order"
    return is_rejected_order or isinstance(message, Order)


def _without_other_breaks(found: list[_Mention]) -> list[_Mention]:
    kept, days = [], set()
    for mention in found:
        message = mention.message
        key = (getattr(message, "symbol", ""), day_of(message.time))
        if not isinstance(message, BreakTrade):
            days.add(key)
        if key in days:
            kept.append(mention)
    return kept
