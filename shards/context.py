"""What all the books of one engine share: the time, the settings, the users and the output."""
# Compiled with mypyc.

from typing import Any

from shards.sessions import CLOSED, Expiries
from slackwater.settings import Settings


class Context:
    """No book changes anything here that another reads, so no symbol depends on another."""

    def __init__(self, publishing: bool, tracer: Any) -> None:
        self.publishing = publishing
        self.tracer = tracer  # a `shards.tracing.Tracer`, or None
        self.events: list[Any] = []
        self.feed: list[Any] = []
        self.time: Any = 0  # an int, left boxed because it only passes from messages to events
        self.phase = CLOSED
        self.expiries = Expiries()
        self.firms: dict[str, str] = {}
        self.overriders: set[str] = set()  # the users who gave 11.190(e)(2)(E)'s instruction
        self.settings = Settings()
        self.max_open_orders: int = self.settings.max_open_orders

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self.max_open_orders = settings.max_open_orders

    def firm_of(self, user: str) -> str:
        return self.firms.get(user, user)

    def set_user(self, user: str, firm: str | None, dlo_override: bool) -> None:
        self.firms[user] = firm or user
        if dlo_override:
            self.overriders.add(user)
        else:
            self.overriders.discard(user)
