"""The errors that Slackwater raises on purpose."""


class SlackwaterError(Exception):
    """The base of every error that Slackwater raises on purpose. Its text is one line."""


class InputError(SlackwaterError, ValueError):
    """A user's mistake: a bad file, flag, value or setting. A command exits 2 on one."""
