"""The OpenAPI document, made from the table of routes and from the structs that they carry.

A message or an event is described as a tape spells it, with prices and times as text.
"""

import inspect
import re
from functools import cache
from importlib.metadata import version
from typing import Any, Final, get_args

import msgspec

from slackwater.events import BookEntry, Event, ProtectedQuote
from slackwater.fields import PRICE_FIELDS, TIME_FIELDS
from slackwater.messages import Message
from slackwater.ops.api import reading
from slackwater.ops.api.calls import Call
from slackwater.ops.api.errors import Problem
from slackwater.ops.api.routes import ROUTES, Lines, Route
from slackwater.settings import Settings

Schema = dict[str, Any]

_REFERENCE: Final = "#/components/schemas/{name}"
_ERRORS: Final = {
    400: "The request is malformed, and has changed nothing.",
    401: "The token is missing or wrong.",
    403: "The caller may not do this, or the request came from another site's page.",
    404: "There is no such thing.",
    408: "The body came too slowly.",
    409: "The exchange refused it as things stand, or has been reset.",
    410: "The reports that this needs are no longer kept.",
    413: "The body is too large.",
    429: "The caller is over a limit.",
    503: "A process that this needs is down, or did not answer.",
}
_ACCESS: Final = {"anyone": "", "user": "", "operator": "For operators only."}
_PRICE_OUT: Final = {"type": "string", "pattern": r"^-?\d+\.\d+$", "description": "Dollars."}
_PRICE_IN: Final = {"type": ["string", "number"], "description": "Dollars, read exactly."}
_TIME_OUT: Final = {"type": "string", "format": "date-time"}
_TIME_IN: Final = {"type": "string", "description": "A New York time of day, or ISO 8601."}
_NUMBER: Final = {"type": "integer", "description": "Its place among the caller's events."}
_HEADERS: Final = {
    reading.STREAM_HEADER: "The name of the exchange's history, which a reset changes.",
    reading.NEXT_HEADER: "The `from` of the next call.",
}


async def get_document(call: Call) -> Schema:
    """Returns this document."""
    return document()


DOCUMENT_ROUTE: Final = Route("GET", "/api/openapi.json", "anyone", get_document, dict[str, Any])


@cache
def document() -> Schema:
    """Returns the document, which must not be changed."""
    routes = (*ROUTES, DOCUMENT_ROUTE)
    bodies = [kind for route in routes for kind in (route.body, route.answer)]
    kinds = [Problem, *(_unlined(kind) for kind in bodies if not isinstance(kind, str | None))]
    schemas, components = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    for component in components.values():
        _share_out_docstring(component)
    _spell_as_on_a_tape(components)
    schema_of = dict(zip(kinds, schemas, strict=True))
    paths: Schema = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schema_of)
    problem = {"application/json": {"schema": schema_of[Problem]}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Slackwater",
            "version": version("slackwater"),
            "description": "A US-equities exchange that you run yourself.",
        },
        "paths": paths,
        "security": [{"bearer": []}, {"basic": []}, {}],
        "components": {
            "schemas": components,
            "responses": {
                f"Error{status}": {"description": text, "content": problem}
                for status, text in _ERRORS.items()
            },
            "securitySchemes": {
                scheme: {"type": "http", "scheme": scheme} for scheme in ("bearer", "basic")
            },
        },
    }


def _unlined(kind: Any) -> Any:
    return kind.of if isinstance(kind, Lines) else kind


def _operation(route: Route, schema_of: dict[Any, Schema]) -> Schema:
    summary, _, more = (inspect.getdoc(route.handler) or "").partition("\n\n")
    success: Schema = {"description": "Success.", "content": _content(route.answer, schema_of)}
    responses = {str(route.status): success}
    operation: Schema = {"operationId": route.handler.__name__, "summary": summary}
    if description := f"{more} {_ACCESS[route.access]}".strip():
        operation["description"] = description
    errors = [403]
    if route.access == "anyone":
        operation["security"] = []
    else:
        errors += [400, 401, 409, 429, 503, *route.errors, *((408, 413) if route.body else ())]
    if route.body:
        operation["requestBody"] = {"content": _content(route.body, schema_of)}
    if parameters := _parameters(route):
        operation["parameters"] = parameters
    if route.path == "/healthz":
        responses["503"] = success | {"description": "Some process is not ready."}
    elif route.query is reading.ExplanationQuery:
        success["content"] |= _content("text/plain", schema_of)
    elif route.query is reading.EventsQuery:
        success["headers"] = {
            name: {"description": text, "schema": {"type": "string"}}
            for name, text in _HEADERS.items()
        }
    for status in sorted(errors):
        responses[str(status)] = {"$ref": f"#/components/responses/Error{status}"}
    return operation | {"responses": responses}


def _content(kind: Any, schema_of: dict[Any, Schema]) -> Schema:
    if isinstance(kind, str):
        return {kind: {"schema": {"type": "string"}}}
    if isinstance(kind, Lines):
        lines = {"type": "array", "description": "One item a line, with no brackets or commas."}
        return {reading.JSON_LINES: {"schema": lines | {"items": schema_of[kind.of]}}}
    return {"application/json": {"schema": schema_of[kind]}}


def _parameters(route: Route) -> list[Schema]:
    parameters: list[Schema] = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    if route.query:
        (query,) = msgspec.json.schema_components([route.query])[1].values()
        texts = _attributes("\n".join(kind.__doc__ or "" for kind in route.query.__mro__[:-2]))
        for field in msgspec.structs.fields(route.query):
            schema = query["properties"][field.encode_name]
            schema = schema["anyOf"][0] if "anyOf" in schema else schema  # a query has no null
            about = {"description": texts[field.name], "schema": schema}
            parameters.append({"name": field.encode_name, "in": "query", **about})
    return parameters


def _attributes(docstring: str) -> dict[str, str]:
    """Returns what a docstring says of each attribute."""
    entries = re.findall(r"^( +)(\w+): (.*(?:\n\1 +.*)*)", docstring, re.MULTILINE)
    return {name: " ".join(text.split()) for _, name, text in entries}


def _share_out_docstring(component: Schema) -> None:
    """Keeps a struct's first paragraph as its description, and gives each field its own."""
    docstring = component.pop("description", "")
    if docstring:
        component["description"] = " ".join(docstring.partition("\n\n")[0].split())
    for name, text in _attributes(docstring).items():
        if name in component["properties"]:
            component["properties"][name]["description"] = text


def _spell_as_on_a_tape(components: dict[str, Schema]) -> None:
    for kind in (*get_args(Event), BookEntry, ProtectedQuote):
        _respell(components[kind.__name__], _PRICE_OUT, _TIME_OUT)
    for kind in get_args(Event):
        components[kind.__name__]["properties"]["number"] = _NUMBER
    for kind in get_args(Message):
        _respell(components[kind.__name__], _PRICE_IN, _TIME_IN)
    components["Scenario"]["required"].remove("type")  # its own route supplies that
    settings = components["SetSettings"]
    del settings["properties"]["values"]
    settings["required"].remove("values")
    settings["properties"] |= {name: {} for name in Settings.__struct_fields__}


def _respell(component: Schema, price: Schema, time: Schema) -> None:
    for name, schema in component["properties"].items():
        if name in PRICE_FIELDS or name in TIME_FIELDS:
            spelled = price if name in PRICE_FIELDS else time
            is_optional = {"type": "null"} in schema.get("anyOf", ())
            component["properties"][name] = (
                {"anyOf": [spelled, {"type": "null"}]} if is_optional else spelled
            )
