import sys

from slackwater.marketdata.iex import transport

sys.modules[__name__] = transport
