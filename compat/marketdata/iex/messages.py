import sys

from slackwater.marketdata.iex import messages

sys.modules[__name__] = messages
