"""Decodes a frame from a later release, passing over what this release does not know.

A client tries its strict decoder first, which is many times quicker.
"""

from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import msgspec
from msgspec import Struct
from msgspec.structs import fields


def decode_tolerantly(body: bytes, annotation: Any) -> Any:
    """Decodes MessagePack as `annotation`. An unknown type gives None, and an unknown code is kept.

    Raises:
        ValueError: The bytes are wrong in any other way.
    """
    return _convert(msgspec.msgpack.decode(body), annotation)


def _convert(value: Any, annotation: Any) -> Any:
    try:
        return msgspec.convert(value, annotation)
    except msgspec.ValidationError:
        is_union = get_origin(annotation) in (Union, UnionType)
        options = get_args(annotation) if is_union else (annotation,)
        structs = [kind for kind in options if isinstance(kind, type) and issubclass(kind, Struct)]
        if structs and isinstance(value, dict):
            for kind in structs:
                if kind.__struct_config__.tag in (None, value.get("type")):
                    return _build(kind, value)
            if isinstance(value.get("type"), str):
                return None
        for option in options:
            origin = get_origin(option)
            if origin is Literal and isinstance(value, str):
                return value
            if origin in (list, tuple) and isinstance(value, list):
                return origin(_convert(part, get_args(option)[0]) for part in value)
        raise


def _build(kind: type[Struct], given: dict[str, Any]) -> Struct:
    values = {}
    for field in fields(kind):
        if field.encode_name in given:
            values[field.name] = _convert(given[field.encode_name], field.type)
        elif field.required:
            raise ValueError(f"missing key `{field.encode_name}`")
    return kind(**values)
