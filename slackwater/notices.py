"""The inputs that the sequencer and its clearing make for the shards. No client can send one.

They are never journaled: a replay makes them again from the same messages and trades.
"""

from typing import Final

from msgspec import Struct

from slackwater.events import Broken, Rejected, Risk
from slackwater.messages import Scenario, SetUser

COUNTERPARTY: Final = "scenario"
"""The user who owns the other side of every scripted fill."""

_ACCOUNT_FIELDS: Final = (
    *("displayed_adv", "max_gross", "max_net", "blocked", "max_qty", "max_notional"),
    *("max_through", "restricted", "duplicate_ms"),
)


class Notice(Struct, tag="notice", gc=False):
    """Events for one symbol's shard to report in their turn. Breaks go on the feed as one."""

    symbol: str
    events: list[Risk | Broken | Rejected]
    time: int


class Breach(Struct, tag="breach", gc=False):
    """Blocks a user in every shard until `until_ns`, the day's end. 0 lifts the block."""

    user: str
    until_ns: int
    time: int


class ScenarioNotice(Struct, tag="scenario_notice", gc=False):
    """Tells every shard of a `fill` or a `clear`, whatever symbol that names."""

    scenario: Scenario
    time: int


def is_cleared_by(scenario: Scenario, clear: Scenario) -> bool:
    """Whether a `clear` ends a scenario."""
    return clear.user in (None, scenario.user) and clear.symbol in (None, scenario.symbol)


def changes_account(message: SetUser) -> bool:
    """Whether a `user` message gives a fee tier or a risk control."""
    return message.clear_limits or any(getattr(message, f) is not None for f in _ACCOUNT_FIELDS)


def changes_exposure_limits(message: SetUser) -> bool:
    """Whether a `user` message sets or removes a limit on gross or net exposure."""
    return message.clear_limits or message.max_gross is not None or message.max_net is not None
