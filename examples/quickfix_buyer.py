"""A small system under test, on QuickFIX. script_venue.sh and script_venue.mjs put it to the test.

    python examples/quickfix_buyer.py 127.0.0.1:9878 slackwater42.xml

It bids for 500 shares, and bids again if that is rejected. After a lost connection it cancels what
is left. It prints all that happens to it, and ends when the exchange logs it out.
"""

import itertools
import os
import sys
import tempfile

import quickfix as fix
from quickfix_client import EXEC_TYPES, SETTINGS, Trader

TIMEOUT_S = 120
BID = {21: 1, 55: "ABC", 54: 1, 40: 2, 38: 500, 44: "10.00"}


def buy(trader):
    ids, seen = (f"bid-{number}" for number in itertools.count(1)), set()
    bid = None
    while (message := trader.received.get(timeout=TIMEOUT_S))[35] != "5":
        if message[35] == "A" and bid is None:
            trader.send("D", {**BID, 11: (bid := next(ids))})
        elif message[35] == "A":
            print("logged on again")
            trader.send("F", {11: f"cancel-{bid}", 41: bid, 55: "ABC", 54: 1})
        elif message[35] != "8":
            sys.exit(f"refused: {message}")
        elif message[17] not in seen:  # around a disconnect, a report may come twice
            seen.add(message[17])
            if message[150] == "8":
                print(f"{message[11]}: rejected, {message[58]}")
                trader.send("D", {**BID, 11: (bid := next(ids))})
            else:
                print(f"{message[11]}: {EXEC_TYPES[message[150]]}, {message[151]} left")
    print(f"logged out: {message.get(58)}")


def main(address, dictionary):
    host, _, port = address.rpartition(":")
    with tempfile.NamedTemporaryFile("w", suffix=".cfg") as file:
        file.write(SETTINGS.format(host=host, port=port, dictionary=dictionary, user="BUYER"))
        file.flush()
        settings = fix.SessionSettings(file.name)
    trader, stores = Trader(os.environ.get("BUYER_TOKEN", "")), fix.MemoryStoreFactory()
    initiator = fix.SocketInitiator(trader, stores, settings)
    initiator.start()
    try:
        buy(trader)
    finally:
        initiator.stop(True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
