"""What all the books of one engine share: the time, the settings, the users and the output."""
# Compiled with mypyc.

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mypy_extensions import i64

from slackwater.releases.rules import Rules
from slackwater.settings import Settings
from slackwater.shards.open_orders import Owners
from slackwater.shards.sessions import CLOSED, Expiries

if TYPE_CHECKING:
    from slackwater.shards.tracing import Tracer


class Context:
    """No book reads anything here that another has written, so no symbol depends on another."""

    def __init__(self, publishing: bool, tracer: Tracer | None, settings: Settings) -> None:
        self.publishing = publishing
        self.tracer = tracer
        self.events: list[Any] = []
        self.feed: list[Any] = []
        self.time: Any = 0  # an int, left boxed because it only passes from messages to events
        self.phase: i64 = CLOSED
        self.expiries = Expiries()
        self.owners = Owners()
        self.firms: dict[str, str] = {}
        self.overriders: set[str] = set()  # the users who gave 11.190(e)(2)(E)'s instruction
        self.settings = settings
        self.rules = Rules(settings.rules_version)
        self.max_open_orders: i64 = settings.max_open_orders

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self.rules = Rules(settings.rules_version)
        self.max_open_orders = settings.max_open_orders

    def firm_of(self, user: str) -> str:
        return self.firms.get(user, user)

    def set_user(self, user: str, firm: str | None, dlo_override: bool) -> None:
        self.firms[user] = firm or user
        if dlo_override:
            self.overriders.add(user)
        else:
            self.overriders.discard(user)
