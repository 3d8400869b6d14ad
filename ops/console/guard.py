"""Keeps other sites' pages out: they cannot call the console, frame it or take over its name.

A page on another site can make a browser send requests here, but cannot choose their Origin, Host
or Sec-Fetch headers. A client that is no browser can, and is held by the access rules alone.
"""

import ipaddress
import re
import socket
from collections.abc import Mapping
from typing import Final

from slackwater.runtime.config import Config, is_loopback

HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-cache",
}

_HOST: Final = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


def objection(headers: Mapping[str, str], config: Config) -> str:
    """Why a request is refused, or nothing. `headers` ignores case."""
    host = headers.get("Host", "").lower()
    match = _HOST.fullmatch(host)
    if not match or not _is_our_name(match[1] or match[2], config):
        return "The console does not answer to this name. Use the address that `up` printed."
    origin = f"{'https' if config.tls else 'http'}://{host}"
    is_foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    follows_link = headers.get("Sec-Fetch-Dest") == "document"
    if headers.get("Origin", origin).lower() != origin or (is_foreign and not follows_link):
        return "The console does not answer other sites' pages."
    return ""


def _is_our_name(name: str, config: Config) -> bool:
    """DNS rebinding points another site's name at us. It cannot use a number, or pass TLS."""
    if is_loopback(name):
        return True
    if is_loopback(config.host):
        return False
    if config.tls or name in (config.host.lower(), socket.gethostname().lower()):
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
