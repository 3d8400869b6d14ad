import sys

from slackwater.marketdata.iex import pcap

sys.modules[__name__] = pcap
