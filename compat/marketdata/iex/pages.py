import sys

from slackwater.marketdata.iex import pages

sys.modules[__name__] = pages
