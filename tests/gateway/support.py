"""Tools for tests that must cover every message type, event type, field or code."""

import msgspec
from msgspec import inspect


def codes_of(kind, name):
    """Returns the codes that one field of a Struct may hold."""

    def walk(info):
        if isinstance(info, inspect.LiteralType):
            return set(info.values)
        if isinstance(info, inspect.UnionType):
            return set().union(*map(walk, info.types))
        return walk(info.item_type) if isinstance(info, inspect.VarTupleType) else set()

    return walk(next(each.type for each in inspect.type_info(kind).fields if each.name == name))


def assert_covers(listed, expected, where):
    """Fails with what to add to a table, or to remove from it."""
    missing, extra = set(expected) - set(listed), set(listed) - set(expected)
    assert not missing, f"add {sorted(map(str, missing))} to {where}"
    assert not extra, f"remove {sorted(map(str, extra))} from {where}"


def sample(kind, **given):
    """Returns a message or an event, with a made-up value in each required field not given."""
    required = [each for each in inspect.type_info(kind).fields if each.required]
    made = kind(**{each.name: _value(each.type) for each in required})
    return msgspec.structs.replace(made, **given)


def _value(info):
    if isinstance(info, inspect.UnionType):
        return _value(info.types[0])
    if isinstance(info, inspect.StructType):
        return sample(info.cls)
    if isinstance(info, inspect.LiteralType):
        return info.values[0]
    plain = {inspect.StrType: "A", inspect.IntType: 1, inspect.BoolType: True, inspect.DictType: {}}
    return plain.get(type(info), ())
