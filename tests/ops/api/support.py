"""An HTTP client that holds every answer of the server to the server's own OpenAPI document."""

import http.client
import json
import re
from base64 import b64encode
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from jsonschema import Draft202012Validator

from slackwater.ops.api.openapi import document


class Answer(NamedTuple):
    status: int
    value: Any
    headers: Any
    text: str


def lines(*objects):
    return "".join(f"{json.dumps(each)}\n" for each in objects)


def order(id, side="buy", qty=100, price="10.00", user="ann", symbol="ABC", **more):
    fields = {"symbol": symbol, "user": user, "id": id, "side": side, "qty": qty, "price": price}
    return {"type": "order", **fields, **more}


@cache
def _components():
    """The document's components, with every object closed, so that a field it omits is caught."""
    components = json.loads(json.dumps(document()["components"]))
    for schema in components["schemas"].values():
        schema["additionalProperties"] = False
    return components


def validate(value, schema):
    Draft202012Validator({**schema, "components": _components()}).validate(value)


def _template_of(path):
    paths = document()["paths"]
    return next((t for t in paths if re.fullmatch(re.sub(r"{\w+}", "[^/]+", t), path)), None)


def _parsed(text, media_type):
    if media_type == "application/x-ndjson":
        return [json.loads(line) for line in text.splitlines()]
    return json.loads(text) if media_type == "application/json" else text


class Http:
    def __init__(self, url, token=None, user=None):
        self.address = urlsplit(url).netloc
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        if user:
            basic = b64encode(f"{user}:{token or ''}".encode()).decode()
            self.headers = {"Authorization": f"Basic {basic}"}
        self.succeeded = set()

    def open(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection(self.address, timeout=120)
        body = body.encode() if isinstance(body, str) else body
        connection.request(method, path, body, {**self.headers, **(headers or {})})
        return connection, connection.getresponse()

    def call(self, method, path, body=None, headers=None):
        connection, response = self.open(method, path, body, headers)
        text = response.read().decode()
        connection.close()
        media_type = response.headers.get_content_type()
        answer = Answer(response.status, _parsed(text, media_type), response.headers, text)
        template = _template_of(urlsplit(path).path)
        if operation := document()["paths"].get(template, {}).get(method.lower()):
            declared = operation["responses"][str(answer.status)]
            if "$ref" in declared:
                declared = _components()["responses"][declared["$ref"].rpartition("/")[2]]
            validate(answer.value, declared["content"][media_type]["schema"])
            assert all(name in answer.headers for name in declared.get("headers", ()))
            if answer.status < 300:
                self.succeeded.add((method, template))
        return answer

    def ok(self, method, path, body=None, headers=None):
        answer = self.call(method, path, body, headers)
        assert answer.status < 300, answer.text
        return answer.value

    def get(self, path):
        return self.ok("GET", path)

    def post(self, path, *objects):
        """Also holds what it sends to the document."""
        body = document()["paths"][_template_of(path)]["post"].get("requestBody", {"content": {}})
        for media_type, content in body["content"].items():
            validate(_parsed(lines(*objects) or "{}", media_type), content["schema"])
        return self.ok("POST", path, lines(*objects))

    def send(self, *objects):
        return self.post("/api/messages", *objects)

    def problem(self, method, path, body=None, headers=None):
        """Returns a refusal's status, reason, line and field."""
        answer = self.call(method, path, body, headers)
        assert answer.status >= 400, (path, answer.text)
        return answer.status, *map(answer.value.get, ("reason", "line", "field"))


def next_sent(response):
    """The fields of the next server-sent event."""
    fields = {}
    while (line := response.readline().decode()) != "\n" or not fields:
        assert line, "the stream has closed"
        name, _, value = line.rstrip("\n").partition(": ")
        if value:
            fields[name] = value
    return fields
