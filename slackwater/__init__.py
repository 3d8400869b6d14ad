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
        Auction,
        Book,
        BookEntry,
        Broken,
        Canceled,
        CancelRejected,
        Event,
        Official,
        ProtectedQuote,
        Rejected,
        Replaced,
        Restated,
        Risk,
        Routed,
        Signal,
        StatusChanged,
        Trade,
    )
    from slackwater.marketdata.readers.public import read
    from slackwater.messages import (
        Breaker,
        BreakTrade,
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
        Scenario,
        SetSettings,
        SetSignal,
        SetSymbol,
        SetUser,
        ShowBook,
        Status,
    )
    from slackwater.research.backtest.fees import Fees
    from slackwater.research.backtest.live import run_live
    from slackwater.research.backtest.notices import (
        AuctionInformation,
        Depth,
        Fill,
        Nbbo,
        OfficialPrice,
        PublicTrade,
        WorkingOrder,
    )
    from slackwater.research.backtest.results import Run
    from slackwater.research.backtest.runner import backtest
    from slackwater.research.backtest.sources import SyntheticMarket
    from slackwater.research.backtest.strategy import Strategy
    from slackwater.research.backtest.sweeps import sweep
    from slackwater.research.exchange import Exchange

__all__ = [
    "Accepted",
    "AsyncClient",
    "AsyncSubscriber",
    "Auction",
    "AuctionInformation",
    "Book",
    "BookEntry",
    "BreakTrade",
    "Breaker",
    "Broken",
    "Cancel",
    "CancelAll",
    "CancelRejected",
    "Canceled",
    "Client",
    "Clock",
    "Depth",
    "Disconnected",
    "Event",
    "Exchange",
    "Execution",
    "Fees",
    "Fill",
    "Flush",
    "InputError",
    "Message",
    "MessageRefused",
    "Nbbo",
    "Official",
    "OfficialPrice",
    "Order",
    "ProtectedQuote",
    "PublicTrade",
    "Quote",
    "Reduce",
    "Rejected",
    "Replace",
    "Replaced",
    "RequestRejected",
    "Restated",
    "Risk",
    "Routed",
    "Run",
    "Sale",
    "Scenario",
    "SessionLost",
    "SetSettings",
    "SetSignal",
    "SetSymbol",
    "SetUser",
    "ShowBook",
    "Signal",
    "SlackwaterError",
    "Status",
    "StatusChanged",
    "Strategy",
    "Subscriber",
    "SyntheticMarket",
    "Trade",
    "WorkingOrder",
    "backtest",
    "dollars",
    "millionths",
    "read",
    "run_live",
    "sweep",
]

_NAMES_BY_MODULE = {
    "client.asynchronous": "AsyncClient",
    "client.blocking": "Client",
    "client.errors": "Disconnected MessageRefused RequestRejected SessionLost",
    "client.requests": "dollars millionths",
    "client.subscriber": "AsyncSubscriber Subscriber",
    "errors": "InputError SlackwaterError",
    "events": "Accepted Book BookEntry Canceled CancelRejected Event ProtectedQuote Rejected "
    "Replaced Restated Routed Signal Trade Auction Official StatusChanged Broken Risk",
    "messages": "Cancel CancelAll Clock Flush Message Order Quote Replace Sale SetSettings "
    "SetSignal SetSymbol SetUser ShowBook Status Execution Reduce Breaker BreakTrade Scenario",
    "marketdata.readers.public": "read",
    "research.backtest.fees": "Fees",
    "research.backtest.live": "run_live",
    "research.backtest.notices": "AuctionInformation Depth Fill Nbbo OfficialPrice PublicTrade "
    "WorkingOrder",
    "research.backtest.results": "Run",
    "research.backtest.runner": "backtest",
    "research.backtest.sources": "SyntheticMarket",
    "research.backtest.strategy": "Strategy",
    "research.backtest.sweeps": "sweep",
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
