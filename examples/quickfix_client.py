"""Trades with Slackwater through QuickFIX: rests a sell, replaces it, hits it, cancels the rest.

    pip install quickfix-py
    slackwater fix dictionary > slackwater42.xml
    python examples/quickfix_client.py 127.0.0.1:9878 slackwater42.xml

Where the exchange has users, pass --user, and put the token in SLACKWATER_TOKEN.
"""

import argparse
import os
import queue
import secrets
import sys
import tempfile
from pathlib import Path

import quickfix as fix

SETTINGS = """
[DEFAULT]
ConnectionType=initiator
ReconnectInterval=1
StartTime=00:00:00
EndTime=00:00:00
HeartBtInt=30
ResetOnLogon=Y
UseDataDictionary=Y
DataDictionary={dictionary}

[SESSION]
BeginString=FIX.4.2
SenderCompID={user}
TargetCompID=IEXG
SocketConnectHost={host}
SocketConnectPort={port}
"""
EXEC_TYPES = {"0": "new", "1": "partial fill", "2": "fill", "4": "canceled", "5": "replaced"}
TIMEOUT_S = 20


class Trader(fix.Application):
    """QuickFIX calls these on its own thread. Each message is put in `received`."""

    def __init__(self, token):
        super().__init__()
        self.token = token
        self.received = queue.Queue()

    def onCreate(self, session):
        self.session = fix.SessionID("FIX.4.2", session.getSenderCompID().getValue(), "IEXG")

    def onLogon(self, session):
        self.received.put({35: "A"})

    def onLogout(self, session):
        pass

    def toAdmin(self, message, session):
        if self.token and message.getHeader().getField(35) == "A":
            message.setField(95, str(len(self.token.encode())))
            message.setField(96, self.token)

    def fromAdmin(self, message, session):
        if message.getHeader().getField(35) in ("3", "5"):
            self.fromApp(message, session)

    def toApp(self, message, session):
        pass

    def fromApp(self, message, session):
        pairs = (field.split("=", 1) for field in message.toString().split("\x01")[:-1])
        self.received.put({int(tag): value for tag, value in pairs})

    def send(self, msg_type, fields):
        message = fix.Message()
        message.getHeader().setField(fix.MsgType(msg_type))
        message.setField(fix.TransactTime())
        for tag, value in fields.items():
            message.setField(tag, str(value))
        fix.Session.sendToTarget(message, self.session)

    def hear(self, count=1):
        """Waits for messages, and prints the execution reports."""
        for _ in range(count):
            try:
                report = self.received.get(timeout=TIMEOUT_S)
            except queue.Empty:
                sys.exit("no answer from the exchange")
            if report.get(150) in EXEC_TYPES:
                last = f" {report[32]} at {report[31]}" if report[32] != "0" else ""
                print(f"{report[11]}: {EXEC_TYPES[report[150]]}{last}, {report[151]} left")
            elif report[35] != "A":
                sys.exit(f"refused: {report.get(58, report)}")


def trade(trader, symbol):
    run = secrets.token_hex(3)  # a ClOrdID is used once a day
    sell = {21: 1, 55: symbol, 54: 2, 40: 2, 38: 300}
    trader.hear()
    trader.send("D", {**sell, 11: f"{run}-sell", 44: "10.02"})
    trader.hear()
    trader.send("G", {**sell, 11: f"{run}-lower", 41: f"{run}-sell", 44: "10.01"})
    trader.hear()
    trader.send("D", {**sell, 11: f"{run}-buy", 54: 1, 38: 100, 44: "10.01", 59: 3})
    trader.hear(3)
    trader.send("F", {11: f"{run}-cancel", 41: f"{run}-lower", 55: symbol, 54: 2})
    trader.hear()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("address", help="HOST:PORT, the `fix` of cluster.json")
    parser.add_argument("dictionary", type=Path, help="what `slackwater fix dictionary` prints")
    parser.add_argument("--user", default="EXAMPLE")
    parser.add_argument("--symbol", default="QFIX")
    options = parser.parse_args()
    host, _, port = options.address.rpartition(":")
    with tempfile.NamedTemporaryFile("w", suffix=".cfg") as file:
        file.write(SETTINGS.format(host=host, port=port, **vars(options)))
        file.flush()
        settings = fix.SessionSettings(file.name)
    trader = Trader(os.environ.get("SLACKWATER_TOKEN", ""))
    stores = fix.MemoryStoreFactory()
    initiator = fix.SocketInitiator(trader, stores, settings)
    initiator.start()
    try:
        trade(trader, options.symbol)
    finally:
        initiator.stop()


if __name__ == "__main__":
    main()
