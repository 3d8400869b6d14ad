"""Finds a gateway: at a fixed address, or through a data folder that is read at each attempt."""

import os
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

from slackwater.client.session import Interrupted
from slackwater.errors import InputError
from slackwater.runtime.folder import Folder

Where = str | os.PathLike[str]
Tls = bool | str | os.PathLike[str] | ssl.SSLContext | None

TOKEN_VARIABLE: Final = "SLACKWATER_TOKEN"

_ADDRESS: Final = re.compile(r"(?:\[([^\]/]+)\]|([^:/]+)):(\d{1,5})", re.ASCII)


class Login(NamedTuple):
    """How one of our own tools logs on. With a data folder, it needs none of these."""

    user: str = ""
    token: str = ""
    tls: bool = False


class Endpoint(NamedTuple):
    """The address and credentials for one attempt to connect."""

    host: str
    port: int
    tls: ssl.SSLContext | None
    operator_token: str  # empty unless the data folder gives it


class Target:
    """The gateway that a client connects to. `where` is HOST:PORT as text, or a data folder."""

    def __init__(self, where: Where, tls: Tls = False) -> None:
        self.name = os.fspath(where)
        is_address = isinstance(where, str) and _ADDRESS.fullmatch(where)
        self._folder = None if is_address else Folder(Path(where))
        self._tls = _context(tls)

    def default_token(self) -> str:
        """Returns the environment's token, for an address. A data folder supplies its own."""
        return "" if self._folder else os.environ.get(TOKEN_VARIABLE, "")

    def is_starting(self) -> bool:
        """True if a cluster holds the folder, so a gateway that does not answer soon will."""
        folder = self._folder
        return folder is not None and any(map(folder.is_running, ("supervisor", "gateway")))

    def endpoint(self) -> Endpoint:
        """Returns where to connect now. Raises Interrupted if the folder has no ready gateway."""
        folder = self._folder
        if folder is None:
            return Endpoint(*split_address(self.name), self._tls, "")
        addresses = folder.announced().get("gateway", {}).get("addresses")
        if not addresses or not folder.is_running("gateway"):
            raise Interrupted("no_cluster", f"no cluster is running on {folder.path}")
        tls, token = self._tls, ""
        if tls is None and "tls" in addresses:
            tls = _trusting(addresses["tls"])
            tls.check_hostname = False  # the folder names this very certificate
        with suppress(OSError):
            token = folder.operator_token_file.read_text()
        return Endpoint(*split_address(addresses["native"]), tls, token)


def split_address(address: str) -> tuple[str, int]:
    """The host and port of HOST:PORT, or of [HOST]:PORT for IPv6."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[3]) < 65536:
        raise InputError(f"{address!r} is not an address such as 127.0.0.1:9000")
    return match[1] or match[2], int(match[3])


def _context(tls: Tls) -> ssl.SSLContext | None:
    if tls is None or isinstance(tls, bool):
        return ssl.create_default_context() if tls else None
    return tls if isinstance(tls, ssl.SSLContext) else _trusting(tls)


def _trusting(certificate: Where) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(certificate)
    except OSError as error:
        raise InputError(f"cannot load the certificate {certificate}: {error}") from None
    return context
