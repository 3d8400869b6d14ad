"""Runs `slackwater explain` for a page, in a process of its own because it replays the journal.

Each page has at most one request. Each user runs one at a time, and the rest wait their turn.
"""

import asyncio
import json
import sys
from asyncio.subprocess import DEVNULL, PIPE
from contextlib import suppress
from typing import Final
from weakref import WeakValueDictionary

from slackwater.errors import InputError
from slackwater.runtime.folder import Folder

_MAX_RUNNING: Final = 2
_TIMEOUT_S: Final = 600
_SHOWN_STEPS: Final = 1000


class Explainer:
    """Runs a few explanations at a time. Their processes inherit the console's low priority."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._turns = asyncio.Semaphore(_MAX_RUNNING)
        self._user_turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def output(self, user: str, symbol: str, id: str, as_member: bool, *flags: str) -> bytes:
        """Returns what the command prints with these flags. Raises InputError."""
        options = [f"--data={self._folder.path}", f"--user={user}", *flags]
        if symbol:
            options.append(f"--symbol={symbol}")
        if as_member:
            options.append("--as-member")
        own_turn = self._user_turns.setdefault(user, asyncio.Lock())
        try:
            async with asyncio.timeout(_TIMEOUT_S), own_turn, self._turns:
                return await _run(*options, "--", id)
        except TimeoutError:
            raise InputError("The replay took too long: run `slackwater explain`.") from None

    async def explain(self, user: str, symbol: str, id: str, as_member: bool) -> dict[str, object]:
        """Returns the story of this user's order, as JSON has it. Raises InputError.

        Repeated steps are dropped, and `left_out` counts any others that there was no room for.
        """
        story = json.loads(await self.output(user, symbol, id, as_member, "--json"))
        steps = [step for step in story["steps"] if not step["folded"]]
        return {**story, "steps": steps[:_SHOWN_STEPS], "left_out": len(steps[_SHOWN_STEPS:])}


async def _run(*arguments: str) -> bytes:
    command = (sys.executable, "-P", "-m", "slackwater", "explain", *arguments)
    if any("\0" in argument for argument in arguments):
        raise InputError("An id or symbol with a NUL character cannot be explained.")
    try:
        child = await asyncio.create_subprocess_exec(
            *command, stdin=DEVNULL, stdout=PIPE, stderr=PIPE
        )
    except OSError as error:
        raise InputError(f"Cannot run `slackwater explain`: {error.strerror}") from None
    try:
        output, errors = await child.communicate()
    finally:
        if child.returncode is None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    if child.returncode:
        lines = errors.decode(errors="replace").splitlines() or ["it was stopped"]
        raise InputError(f"No explanation: {lines[-1].removeprefix('slackwater: ')}")
    return output
