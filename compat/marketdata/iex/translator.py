import sys

from slackwater.marketdata.iex import translator

sys.modules[__name__] = translator
