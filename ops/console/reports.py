"""Reads a user's reports from the first that the gateway keeps, since a position needs them all."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import Final

from slackwater import AsyncClient, Disconnected
from slackwater.errors import InputError
from slackwater.native import Role
from slackwater.runtime.folder import Folder

NO_GATEWAY: Final = "Waiting for the gateway."

_MAX_UNREAD: Final = 20_000
_RETRY_S: Final = 1
_PASSING: Final = ("no_cluster", "unreachable", "new_stream")


class ReportSource:
    """One user's logons to the native port, with that user's own token."""

    def __init__(self, folder: Folder, user: str, token: str, role: Role) -> None:
        self._folder = folder
        self._user = user
        self._token = token
        self._role: Role = role

    async def brief_logon(self) -> AsyncClient:
        """Logs on and off again, to learn the exchange's time and the next report's number."""
        async with self._client() as client:
            return client

    async def follow(
        self,
        session: str,
        read: Callable[[AsyncClient, int], Awaitable[None]],
        on_outage: Callable[[str], None],
    ) -> None:
        """Calls `read` with a client at the oldest report, and again whenever its session is lost.

        `read` is also given the number of the first report that is news. Runs until cancelled.
        """
        reason = ""
        while True:
            try:
                present = (await self.brief_logon()).next_report
                first = await self._oldest_kept(present) if reason == "reports_lost" else 1
                async with self._client(session, first, math.inf) as client:
                    await read(client, present)
            except (Disconnected, InputError, TimeoutError) as error:
                reason = getattr(error, "reason", "")
                if reason == "reports_lost":
                    on_outage("Looking for the oldest report that is kept.")
                else:
                    on_outage(NO_GATEWAY if reason in _PASSING else f"No session: {error}")
            await asyncio.sleep(_RETRY_S)

    async def _oldest_kept(self, present: int) -> int:
        lost, kept = 0, present
        while kept - lost > 1:
            number = (lost + kept) // 2
            try:
                async with self._client(next_report=number) as client:
                    await client.receive()
                kept = number
            except Disconnected as error:
                if error.reason != "reports_lost":
                    raise
                lost = number
        return kept

    def _client(
        self, session: str = "", next_report: int = 0, reconnect_s: float = 0
    ) -> AsyncClient:
        return AsyncClient(
            self._folder.path,
            self._user,
            token=self._token,
            role=self._role,
            session=session,
            next_report=next_report,
            reconnect_s=reconnect_s,
            max_unread=_MAX_UNREAD,
        )


def progress(client: AsyncClient, present: int) -> str:
    """Says how far a client has got with the reports before `present`, or "" if it has them all."""
    if client.next_report >= present:
        return ""
    return f"Reading report {client.next_report:,} of {present - 1:,}."
