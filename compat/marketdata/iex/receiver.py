import sys

from slackwater.marketdata.iex import receiver

sys.modules[__name__] = receiver
