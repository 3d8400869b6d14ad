import sys

from slackwater.marketdata.iex import udp

sys.modules[__name__] = udp
