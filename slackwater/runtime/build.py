"""Whether this installation runs compiled."""

from importlib.util import find_spec


def is_compiled() -> bool:
    """Whether the hot modules are compiled. The build does all or none, so one is checked."""
    spec = find_spec("slackwater.shards.engine")
    return spec is not None and not (spec.origin or "").endswith(".py")


def describe() -> str:
    """Returns a line for people that says which build this is."""
    if is_compiled():
        return "compiled"
    return "interpreted: several times slower; reinstall with a C compiler present to compile it"
