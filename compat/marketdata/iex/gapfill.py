import sys

from slackwater.marketdata.iex import gapfill

sys.modules[__name__] = gapfill
