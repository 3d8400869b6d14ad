"""One request's caller, and its way to the exchange.

Every call logs on to the native port with the caller's own token, so the gateway applies its access
rules and limits as to any client.
"""

import asyncio
import base64
import itertools
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Final

from aiohttp import web

from slackwater.client.asynchronous import AsyncClient
from slackwater.messages import MAX_NAME_LENGTH
from slackwater.native import Role
from slackwater.ops.api.errors import ApiError
from slackwater.ops.api.ledgers import Ledgers
from slackwater.ops.console.explainer import Explainer
from slackwater.ops.monitoring.status import Status, read_status
from slackwater.runtime.config import Config
from slackwater.runtime.folder import Folder

GUEST: Final = "http"  # the user of a caller who gives no name, on a cluster with no users
RECONNECT_S: Final = 5  # a gateway that restarts within this time goes unnoticed

_READ_AHEAD: Final = 20_000  # events


@dataclass(frozen=True)
class Caller:
    """Who sent a request. `is_named` is false for a guest."""

    user: str
    token: str
    role: Role
    is_named: bool = True


def identify(headers: Mapping[str, str], config: Config) -> Caller:
    """Returns the caller that a bearer token names, or else a user and token as HTTP Basic."""
    scheme, _, value = headers.get("Authorization", "").partition(" ")
    user, token = "", value.strip() if scheme.lower() == "bearer" else ""
    if scheme.lower() == "basic":
        try:
            user, _, token = base64.b64decode(value).decode().partition(":")
        except ValueError:
            raise ApiError(401, "bad_credentials", "the credentials are not Base64") from None
    if not config.users:
        if len(user) > MAX_NAME_LENGTH or not user.isprintable():
            why = f"a user's name is up to {MAX_NAME_LENGTH} printable characters"
            raise ApiError(401, "bad_credentials", why)
        # Given no token at all, a client would borrow the data folder's.
        return Caller(user or GUEST, "none", "operator", is_named=bool(user))
    if not token:
        raise ApiError(401, "bad_credentials", "send a token, as `Authorization: Bearer TOKEN`")
    names = [user] if user else [name for name, one in config.users.items() if one.accepts(token)]
    if len(names) > 1:
        raise ApiError(401, "bad_credentials", "send the user too, as HTTP Basic credentials")
    if not names or (role := config.role_of(names[0], token)) is None:
        raise ApiError(401, "bad_credentials", "unknown user or wrong token")
    return Caller(names[0], token, role)


class Services:
    """What all calls share."""

    def __init__(self, config: Config, folder: Folder, explainer: Explainer) -> None:
        self.config = config
        self.folder = folder
        self.explainer = explainer
        self.ledgers = Ledgers()
        self.turn_to_send = asyncio.Lock()
        self.sessions_in_use: set[str] = set()
        self.session_prefix = f"http-{secrets.token_hex(3)}"
        self._reading_status: asyncio.Future[Status] | None = None

    async def status(self) -> Status:
        """Asks every process for its health. Calls that overlap share one round of asking."""
        if self._reading_status is None or self._reading_status.done():
            reading = asyncio.to_thread(read_status, self.folder)
            self._reading_status = asyncio.ensure_future(reading)
        return await asyncio.shield(self._reading_status)


@dataclass(frozen=True)
class Call:
    """A request whose caller is known."""

    request: web.Request
    caller: Caller
    services: Services

    @asynccontextmanager
    async def logon(
        self, next_report: int = 0, max_unread: int = _READ_AHEAD
    ) -> AsyncIterator[AsyncClient]:
        """Logs on as the caller.

        Session names are used again, because the gateway keeps only so many for each user, and new
        ones would push out those of the user's other programs.
        """
        services, caller = self.services, self.caller
        names = (f"{services.session_prefix}-{number}" for number in itertools.count())
        session = next(name for name in names if name not in services.sessions_in_use)
        client = AsyncClient(
            services.folder.path,
            caller.user,
            token=caller.token,
            role=caller.role,
            session=session,
            next_report=next_report,
            reconnect_s=RECONNECT_S,
            max_unread=max_unread,
        )
        services.sessions_in_use.add(session)
        try:
            yield await client.connect()
        finally:
            try:
                await client.close(wait=False)
            finally:
                services.sessions_in_use.remove(session)

    async def head(self) -> tuple[str, int]:
        """Returns the stream's name, and the number that the caller's next event will have."""
        async with self.logon() as client:
            return client.stream, client.next_report
