"""The scenarios in force, and what they do to requests. docs/scenarios.md is their manual.

Every scenario passes the sequencer, which alone may refuse one, and which rejects and delays
requests itself. The shards carry out a `fill`, and the gateway delays reports.
"""

from collections.abc import Callable
from typing import Final

from msgspec.structs import replace

from slackwater.messages import GatewayReject, RequestType, Scenario
from slackwater.notices import is_cleared_by
from slackwater.rejections import REJECTIONS
from slackwater.sequencer.delays import DelayLines, has_delay
from slackwater.sequencer.state import ScenarioState

MAX_SCENARIOS: Final = 1000  # when full, another is refused

Watcher = Callable[[GatewayReject | bytes, int, int], None]
"""Is shown a scripted rejection or a delayed request's record, when that came, and when it left."""


def _slot(scenario: Scenario) -> tuple[str | None, ...]:
    """Returns what a scenario shares with one that it replaces."""
    return scenario.kind, scenario.what, scenario.user, scenario.symbol


class Scenarios:
    """The sequencer's scenarios. `delays` are the lines of requests, and `watcher` only reads."""

    def __init__(self) -> None:
        self.delays = DelayLines("requests")
        self.watcher: Watcher | None = None
        self._standing: dict[tuple[str | None, ...], Scenario] = {}
        self._rejects: list[Scenario] = []  # oldest first, each with the count that it has left
        self._symbols: dict[str | None, frozenset[str]] = {}  # by user

    @property
    def touch_requests(self) -> bool:
        """Whether any request may be rejected or delayed."""
        return bool(self._rejects or self._symbols or self.delays.by_user)

    def apply(self, scenario: Scenario) -> bool:
        """Puts a scenario in force. Returns False, and changes nothing, if there are too many."""
        kind, standing = scenario.kind, self._standing
        is_full = len(standing) + len(self._rejects) >= MAX_SCENARIOS
        if kind == "clear":
            self._standing = {
                slot: old for slot, old in standing.items() if not is_cleared_by(old, scenario)
            }
            self._rejects = [old for old in self._rejects if not is_cleared_by(old, scenario)]
        elif kind == "release":
            for what in ("requests", "reports"):
                if scenario.count is None and scenario.what in (None, what):
                    standing.pop(("hold", what, scenario.user, None), None)
        elif kind == "delay" and not has_delay(scenario):
            standing.pop(_slot(scenario), None)
        elif is_full and _slot(scenario) not in standing:
            return False
        elif kind == "reject":
            self._rejects.append(scenario)
        else:
            standing[_slot(scenario)] = scenario
        if kind == "only_symbols":
            self._symbols[scenario.user] = frozenset(scenario.symbols or ())
        elif kind == "clear":
            self._symbols = {
                user: symbols
                for user, symbols in self._symbols.items()
                if ("only_symbols", None, user, None) in self._standing
            }
        if self.delays.is_for_us(scenario):
            self.delays.apply(scenario)
        return True

    def reject(
        self, request: RequestType, symbol: str, id: str, user: str, time_ns: int
    ) -> GatewayReject | None:
        """Returns what takes a request's place if a scenario rejects it, and counts that."""
        why = self._rejection(request, symbol, user)
        if why is None:
            return None
        reject = GatewayReject(request, symbol, id, *why, user)
        if self.watcher:
            self.watcher(reject, time_ns, time_ns)
        return reject

    def _rejection(self, request: RequestType, symbol: str, user: str) -> tuple[str, str] | None:
        taken = self._symbols.get(user, self._symbols.get(None))
        if request == "order" and taken is not None and symbol not in taken:
            return REJECTIONS["unknown_symbol"]
        for index, scenario in enumerate(self._rejects):
            if (
                scenario.user in (None, user)
                and scenario.symbol in (None, symbol)
                and scenario.request in (None, request)
            ):
                left = (scenario.count or 1) - 1
                self._rejects[index : index + 1] = [replace(scenario, count=left)] if left else []
                reason, text = REJECTIONS["scenario"]
                return scenario.reason or reason, text if scenario.text is None else scenario.text
        return None

    def snapshot(self) -> ScenarioState:
        """Returns a copy of the state."""
        return ScenarioState([*self._standing.values(), *self._rejects], self.delays.snapshot())

    def restore(self, state: ScenarioState) -> None:
        """Loads a snapshot into new scenarios."""
        for scenario in state.in_force:
            self.apply(scenario)
        self.delays = DelayLines("requests")
        self.delays.restore(state.delayed)
