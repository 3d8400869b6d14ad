"""Runs a QuickFIX initiator: sends each line of input, and prints all that passes either way."""

import sys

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
        show("out", message.toString())

    def fromAdmin(self, message, session):
        show("in", message.toString())

    toApp = toAdmin
    fromApp = fromAdmin


if __name__ == "__main__":
    parts = Relay(), fix.MemoryStoreFactory(), fix.SessionSettings(sys.argv[1])
    initiator = fix.SocketInitiator(*parts)
    initiator.start()
    for line in sys.stdin:
        message = fix.Message()
        for part in line.strip("|\n").split("|"):
            tag, value = part.split("=", 1)
            section = message.getHeader() if tag in ("35", "50", "115") else message
            section.setField(int(tag), value)
        fix.Session.sendToTarget(message, fix.SessionID("FIX.4.2", "QUICK", "IEXG"))
    initiator.stop()
