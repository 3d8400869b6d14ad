"""Finds a gateway: among fixed addresses, or through a data folder, read at each attempt."""

import os
import re
import ssl
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

from slackwater.client.errors import Interrupted
from slackwater.errors import InputError
from slackwater.runtime.folder import Folder

Where = str | os.PathLike[str] | Sequence[str]
Tls = bool | str | os.PathLike[str] | ssl.SSLContext | None

TOKEN_VARIABLE: Final = "SLACKWATER_TOKEN"
NEXT_ADDRESS_S: Final = 2  # how long one of several addresses has to take a connection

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
    """The gateway that a client connects to.

    `where` is HOST:PORT as text; several of those, in a list or joined by commas; or a data folder.
    """

    def __init__(self, where: Where, tls: Tls = False) -> None:
        self.addresses = addresses_in(where)  # the first is the one to try
        self.name = ",".join(self.addresses) or _as_path(where)
        self._folder = None if self.addresses else Folder(Path(_as_path(where)))
        self._tls = _context(tls)

    def try_next(self) -> None:
        """Moves on to the next address, if there are several."""
        self.addresses = self.addresses[1:] + self.addresses[:1]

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
            return Endpoint(*split_address(self.addresses[0]), self._tls, "")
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


def addresses_in(where: Where) -> list[str]:
    """Returns the addresses that `where` gives, or none if it names a data folder."""
    if isinstance(where, os.PathLike):
        return []
    if isinstance(where, str):
        parts = [part.strip() for part in where.split(",")]
        if not any(map(_ADDRESS.fullmatch, parts)) or "/" in where:
            return []
    elif not (parts := list(map(str, where))):
        raise InputError("the list of addresses is empty")
    for part in parts:
        split_address(part)
    return parts


def _as_path(where: Where) -> str:
    assert isinstance(where, str | os.PathLike)
    return os.fspath(where)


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


def _trusting(certificate: str | os.PathLike[str]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(certificate)
    except OSError as error:
        raise InputError(f"cannot load the certificate {certificate}: {error}") from None
    return context
