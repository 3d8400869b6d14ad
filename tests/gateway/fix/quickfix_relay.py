"""Runs a QuickFIX initiator: sends each line of input, and prints all that passes either way.

Its one argument is a settings file, which is named for the SenderCompID.
"""

import sys
from pathlib import Path

import quickfix as fix


def show(direction, text):
    sys.stdout.write(f"{direction} {text.replace(chr(1), '|')}\n")
    sys.stdout.flush()


class Relay(fix.Application):
    def onCreate(self, session):
        pass

    def onLogon(self, session):
        show("on", "")

    def onLogout(self, session):
        show("off", "")

    def toAdmin(self, message, session):
        own = settings.get(session)
        if own.has("Password") and message.getHeader().getField(35) == "A":
            message.setField(554, own.getString("Password"))
        show("out", message.toString())

    def toApp(self, message, session):
        show("out", message.toString())

    def fromAdmin(self, message, session):
        show("in", message.toString())

    fromApp = fromAdmin


if __name__ == "__main__":
    settings = fix.SessionSettings(sys.argv[1])
    is_on_disk = settings.get().has("FileStorePath")
    stores = fix.FileStoreFactory(settings) if is_on_disk else fix.MemoryStoreFactory()
    parts = Relay(), stores, settings
    initiator = fix.SocketInitiator(*parts)
    initiator.start()
    name = Path(sys.argv[1]).stem
    for line in sys.stdin:
        message = fix.Message()
        for part in line.strip("|\n").split("|"):
            tag, value = part.split("=", 1)
            section = message.getHeader() if tag in ("35", "50", "115") else message
            section.setField(int(tag), value)
        fix.Session.sendToTarget(message, fix.SessionID("FIX.4.2", name, "IEXG"))
    initiator.stop()
