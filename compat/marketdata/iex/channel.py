import sys

from slackwater.marketdata.iex import channel

sys.modules[__name__] = channel
