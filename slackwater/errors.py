"""The errors that Slackwater raises on purpose."""


class SlackwaterError(Exception):
    """Base of them all. The message is one line that names the cause."""


class InputError(SlackwaterError, ValueError):
    """A user's mistake: a bad file, flag, value or setting. Commands exit 2."""
