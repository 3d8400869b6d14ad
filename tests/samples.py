"""A made-up event or feed item of any type, for tests that every type is handled."""

import msgspec
from msgspec import inspect

from slackwater.times import TAPE_START_NS

_SIMPLE = {inspect.IntType: 100, inspect.StrType: "A", inspect.BoolType: False}


def sample(kind, **given):
    """A record in symbol A, with the first choice or a plain value in each field not given."""
    fields = inspect.type_info(kind).fields
    values = {field.name: _value(field.type) for field in fields} | {"time": TAPE_START_NS}
    return msgspec.convert(values | given, kind)


def choices(kind):
    """The values of each field that has a closed set of them, None included where it is one."""
    found = {}
    for field in inspect.type_info(kind).fields:
        types = getattr(field.type, "types", [field.type])
        if values := {value for one in types for value in getattr(one, "values", ())}:
            is_optional = any(isinstance(one, inspect.NoneType) for one in types)
            found[field.name] = values | ({None} if is_optional else set())
    return found


def flags(kind):
    """The names of the fields that are true or false."""
    return [field.name for field in msgspec.structs.fields(kind) if field.type is bool]


def _value(info):
    if isinstance(info, inspect.LiteralType):
        return info.values[0]
    if isinstance(info, inspect.UnionType):
        return None
    return [] if isinstance(info, inspect.CollectionType) else _SIMPLE[type(info)]
