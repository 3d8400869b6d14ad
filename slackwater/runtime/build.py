"""Whether this installation runs compiled."""

from importlib.util import find_spec


def is_compiled() -> bool:
    """The build compiles all hot modules or none, so one of them speaks for the rest."""
    spec = find_spec("slackwater.shards.engine")
    return spec is not None and not (spec.origin or "").endswith(".py")


def describe() -> str:
    """For people: which build this is."""
    if is_compiled():
        return "compiled"
    return "interpreted: several times slower; reinstall with a C compiler present to compile it"
