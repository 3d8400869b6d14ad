"""Which requests the console answers."""

import pytest
from multidict import CIMultiDict

from slackwater.ops.console.routes import api_cross_site_error, cross_site_error
from slackwater.runtime.config import Config, Tls

LOCAL = Config()
PUBLIC = Config(host="0.0.0.0")
SECURE = Config(host="0.0.0.0", tls=Tls("certificate", "key"))


@pytest.mark.parametrize(
    ("config", "headers", "is_allowed"),
    [
        (LOCAL, {"Host": "127.0.0.1:8000"}, True),
        (LOCAL, {"Host": "LocalHost:9"}, True),
        (LOCAL, {"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, True),
        (LOCAL, {}, False),
        (LOCAL, {"Host": "other.test:8000", "Origin": "http://other.test:8000"}, False),
        (LOCAL, {"Host": "127.0.0.1.other.test"}, False),
        (LOCAL, {"Host": "other.test@localhost"}, False),
        (LOCAL, {"Host": "0.0.0.0:8000"}, False),
        (LOCAL, {"Host": "localhost:8000", "Origin": "http://localhost:8001"}, False),
        (LOCAL, {"Host": "localhost", "Origin": "null"}, False),
        (LOCAL, {"Host": "localhost", "Sec-Fetch-Site": "same-site"}, False),
        (PUBLIC, {"Host": "192.0.2.1:8000"}, True),
        (PUBLIC, {"Host": "other.test"}, False),
        (Config(host="exchange.test"), {"Host": "exchange.test:8000"}, True),
        (SECURE, {"Host": "exchange.test", "Origin": "https://exchange.test"}, True),
        (SECURE, {"Host": "exchange.test", "Origin": "http://exchange.test"}, False),
    ],
)
def test_whose_requests_are_answered(config, headers, is_allowed):
    assert (not cross_site_error(CIMultiDict(headers), config)) == is_allowed


@pytest.mark.parametrize(
    ("config", "headers", "is_allowed"),
    [
        (PUBLIC, {"Host": "exchange:8000"}, True),
        (PUBLIC, {"Host": "other.test", "Origin": "http://other.test"}, False),
        (PUBLIC, {"Host": "192.0.2.1", "Origin": "http://other.test"}, False),
        (PUBLIC, {"Host": "192.0.2.1", "Sec-Fetch-Site": "cross-site"}, False),
        (LOCAL, {"Host": "exchange:8000"}, False),
    ],
)
def test_beyond_loopback_a_program_may_call_the_api_by_any_name(config, headers, is_allowed):
    assert (not api_cross_site_error(CIMultiDict(headers), config)) == is_allowed
