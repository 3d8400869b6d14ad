"""Slackwater's public library: the exchange in one process, the clients, messages and events.

Every process imports this package, so a name is imported only when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slackwater.client.asynchronous import AsyncClient
    from slackwater.client.blocking import Client
    from slackwater.client.errors import Disconnected, MessageRefused, RequestRejected, SessionLost
    from slackwater.client.requests import dollars, millionths
    from slackwater.client.subscriber import AsyncSubscriber, Subscriber
    from slackwater.errors import InputError, SlackwaterError
    from slackwater.events import (
        Accepted,
        Book,
        BookEntry,
        Canceled,
        CancelRejected,
        Event,
        ProtectedQuote,
        Rejected,
        Replaced,
        Restated,
        Routed,
        Signal,
        Trade,
    )
    from slackwater.marketdata.readers.public import read
    from slackwater.messages import (
        Cancel,
        CancelAll,
        Clock,
        Execution,
        Flush,
        Message,
        Order,
        Quote,
        Reduce,
        Replace,
        Sale,
        SetSettings,
        SetSignal,
        SetSymbol,
        SetUser,
        ShowBook,
        Status,
    )
    from slackwater.research.exchange import Exchange

__all__ = [
    "Accepted",
    "AsyncClient",
    "AsyncSubscriber",
    "Book",
    "BookEntry",
    "Cancel",
    "CancelAll",
    "CancelRejected",
    "Canceled",
    "Client",
    "Clock",
    "Disconnected",
    "Event",
    "Exchange",
    "Execution",
    "Flush",
    "InputError",
    "Message",
    "MessageRefused",
    "Order",
    "ProtectedQuote",
    "Quote",
    "Reduce",
    "Rejected",
    "Replace",
    "Replaced",
    "RequestRejected",
    "Restated",
    "Routed",
    "Sale",
    "SessionLost",
    "SetSettings",
    "SetSignal",
    "SetSymbol",
    "SetUser",
    "ShowBook",
    "Signal",
    "SlackwaterError",
    "Status",
    "Subscriber",
    "Trade",
    "dollars",
    "millionths",
    "read",
]

_NAMES_BY_MODULE = {
    "client.asynchronous": "AsyncClient",
    "client.blocking": "Client",
    "client.errors": "Disconnected MessageRefused RequestRejected SessionLost",
    "client.requests": "dollars millionths",
    "client.subscriber": "AsyncSubscriber Subscriber",
    "errors": "InputError SlackwaterError",
    "events": "Accepted Book BookEntry Canceled CancelRejected Event ProtectedQuote Rejected "
    "Replaced Restated Routed Signal Trade",
    "messages": "Cancel CancelAll Clock Flush Message Order Quote Replace Sale SetSettings "
    "SetSignal SetSymbol SetUser ShowBook Status Execution Reduce",
    "marketdata.readers.public": "read",
    "research.exchange": "Exchange",
}

if not TYPE_CHECKING:  # so that a type checker still refuses a misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"slackwater.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'slackwater' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
