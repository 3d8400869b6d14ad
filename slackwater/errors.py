"""The errors that Slackwater raises on purpose."""


class SlackwaterError(Exception):
    """The base of every error that Slackwater raises on purpose. Its text is one line."""


class InputError(SlackwaterError, ValueError):
    """A user's mistake: a bad file, flag, value or setting. A command exits 2 on one."""


def plain_words(error: Exception) -> str:
    """Rewrites a msgspec validation error as one line that names the key at fault."""
    text = str(error).replace("Object contains unknown field", "unknown key")
    text = text.replace("Object missing required field", "missing key").replace(
        " - at `$.", " at `"
    )
    line = " ".join((text[0].lower() + text[1:]).split())
    if len(line) > 240:  # a long value gives way, since the key comes last
        line = f"{line[:160]}...{line[-77:]}"
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)


class MalformedFrame(SlackwaterError):
    """The bytes are not the protocol, so the connection cannot go on."""
