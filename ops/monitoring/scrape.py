"""Reads a page from one of the cluster's own HTTP ports, such as `/metrics` or `/health`."""

import http.client
import urllib.request
from typing import Final

# A proxy named in the environment cannot reach this machine's loopback addresses.
_WITHOUT_PROXY: Final = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def read_page(url: str, timeout_s: float = 30) -> str:
    """Returns the page's text, fetched without any proxy. Raises OSError if that fails."""
    try:
        with _WITHOUT_PROXY.open(url, timeout=timeout_s) as response:
            text: str = response.read().decode()
    except http.client.HTTPException as error:  # as when the process ends in mid-answer
        raise ConnectionError(f"{url} gave no whole page: {error!r}") from None
    return text
