"""Whether the exchange can trade, and at what pace its bots run, as the data folder shows."""

import asyncio
from typing import Final

from slackwater.ops.load.pace import pace_of_bots
from slackwater.runtime.folder import Folder

_POLL_S: Final = 0.25
_NEEDED: Final = ("gateway", "shard", "signals")


def is_gateway_up(folder: Folder) -> bool:
    """True if the gateway runs, and has got as far as taking logons."""
    return folder.operator_token_file.exists() and folder.is_running("gateway")


class Liveness:
    """Polls the folder. `frame` names the processes that are down, and is replaced at a change."""

    def __init__(self, folder: Folder) -> None:
        self.frame: dict[str, object] | None = None
        self._folder = folder

    async def run(self) -> None:
        """Polls until it is cancelled."""
        folder, needed = self._folder, {"gateway"}
        while True:
            up = {name for name in folder.announced() if folder.is_running(name)}
            needed |= {name for name in up if name.startswith(_NEEDED)}
            if not is_gateway_up(folder):
                up.discard("gateway")
            frame: dict[str, object] = {
                "type": "liveness",
                "down": sorted(needed - up),
                "bots": pace_of_bots(folder),
            }
            if frame != self.frame:
                self.frame = frame
            await asyncio.sleep(_POLL_S)
