import sys

from slackwater.marketdata.iex import recording

sys.modules[__name__] = recording
