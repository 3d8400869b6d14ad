"""A running cluster, as a command reaches it: by its data folder, or by an address.

An address is the console's URL, or the native port's HOST:PORT. A command that needs the other port
asks the one that it was given, and keeps the host. The credentials come from the environment.
"""

import http.client
import json
import os
import urllib.error
import urllib.request
from base64 import b64encode
from pathlib import Path
from typing import Any, Final
from urllib.parse import urlencode, urlsplit

from slackwater.client.blocking import Client
from slackwater.client.errors import Disconnected
from slackwater.client.target import TOKEN_VARIABLE, Login, split_address
from slackwater.errors import InputError, SlackwaterError

ADDRESS_VARIABLE: Final = "SLACKWATER_ADDRESS"
USER_VARIABLE: Final = "SLACKWATER_USER"


class Unreachable(InputError):
    """Nothing answers at the address."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> None:
        """Follows none, since the token would go along."""


class Remote:
    """The cluster at an address."""

    def __init__(self, address: str) -> None:
        self._user = os.environ.get(USER_VARIABLE, "")
        self._token = os.environ.get(TOKEN_VARIABLE, "")
        self._url = self._native = ""
        try:
            if "://" not in address:
                self._host, self._native = split_address(address)[0], address
                return
            parts = urlsplit(address)
            if parts.scheme not in ("http", "https") or parts.username or parts.port == 0:
                raise ValueError
            self._host, self._url = parts.hostname or "", address.rstrip("/")
            if not self._host or parts.query or parts.fragment:
                raise ValueError
        except ValueError:
            raise InputError(
                "an address is the console's URL, such as http://127.0.0.1:8000, "
                "or the native port's HOST:PORT"
            ) from None

    def native(self) -> tuple[str, Login]:
        """Returns the native port's address, and how to log on to it."""
        if self._native:
            if self._token and not self._user:
                raise InputError(
                    f"set {USER_VARIABLE} to the token's user, or give the console's URL"
                )
            return self._native, Login(self._user, self._token)
        status = json.loads(self.call("GET", "/api/status"))
        if "native" not in status["addresses"]:
            raise InputError(f"the gateway of {self._url} is down")
        address = self._on_our_host(split_address(status["addresses"]["native"])[1])
        return address, Login(status["user"], self._token, self._url.startswith("https:"))

    def call(self, method: str, path: str, timeout_s: float = 60, **query: object) -> str:
        """Calls the HTTP API, and returns the body. A parameter that is None is left out."""
        url = self._console_url()
        given = {key: value for key, value in query.items() if value is not None}
        request = urllib.request.Request(f"{url}{path}?{urlencode(given)}", method=method)
        if self._user:
            credentials = b64encode(os.fsencode(f"{self._user}:{self._token}")).decode()
            request.add_header("Authorization", f"Basic {credentials}")
        elif self._token:
            request.add_header("Authorization", f"Bearer {self._token}")
        # The native port is reached with no proxy, and so is this.
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)
        try:
            with opener.open(request, timeout=timeout_s) as response:
                text: str = response.read().decode()
        except urllib.error.HTTPError as error:
            raise _refusal(url, error) from None
        except OSError as error:
            raise Unreachable(f"cannot reach {url}: {getattr(error, 'reason', error)}") from None
        except http.client.IncompleteRead:
            raise Unreachable(f"{url} closed the connection") from None
        except http.client.HTTPException:
            raise InputError(f"{url} is not a console: for a native port, give HOST:PORT") from None
        except ValueError:
            raise InputError(f"{url}, or the token, cannot be used over HTTP") from None
        return text

    def _console_url(self) -> str:
        if not self._url:
            try:
                with operator(*self.native()) as client:
                    addresses = json.loads(client.command("addresses"))
            except (Disconnected, TimeoutError) as error:
                raise Unreachable(str(error)) from None
            if "console" not in addresses:
                raise Unreachable(f"the console of {self._native} is not running")
            console = urlsplit(addresses["console"])
            self._url = f"{console.scheme}://{self._on_our_host(console.port)}"
        return self._url

    def _on_our_host(self, port: int | None) -> str:
        return f"[{self._host}]:{port}" if ":" in self._host else f"{self._host}:{port}"


def _refusal(url: str, error: urllib.error.HTTPError) -> SlackwaterError:
    try:
        text = str(json.loads(error.read())["error"])
    except (OSError, ValueError, KeyError, TypeError):
        return InputError(f"{url} is not a console: it answers {error.code} {error.reason}")
    if error.code == 401:
        return InputError(f"{url} needs a valid token in {TOKEN_VARIABLE}")
    return (InputError if error.code < 500 else SlackwaterError)(text)


def cluster_at(data: Path | None, address: str | None) -> Path | Remote:
    """Returns the cluster that a command's flags name, or with neither, the environment."""
    if data is not None and address is not None:
        raise InputError("give either --data DIR or --address, not both")
    if data is not None:
        return data
    if address := address or os.environ.get(ADDRESS_VARIABLE):
        return Remote(address)
    raise InputError("give --data DIR, or --address for a cluster elsewhere")


def native_port(data: Path | None, address: str | None) -> tuple[Path | str, Login]:
    """Returns where a command's client connects, and how it logs on."""
    cluster = cluster_at(data, address)
    return (cluster, Login()) if isinstance(cluster, Path) else cluster.native()


def operator(where: Path | str, login: Login) -> Client:
    """Logs on as an operator. Raises InputError if there is no cluster, or it refuses."""
    user = login.user or "slackwater"
    try:
        return Client(where, user, role="operator", token=login.token, tls=login.tls)
    except Disconnected as error:
        if error.reason in ("bad_credentials", "forbidden"):
            hint = f"set {USER_VARIABLE} and {TOKEN_VARIABLE} to an operator's"
            raise InputError(f"{error}: {hint}") from None
        if error.reason == "not_a_gateway":
            raise InputError(
                f"{where} is not the native port: for a console, add http://"
            ) from None
        raise Unreachable(str(error)) from None
