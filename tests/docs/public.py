"""The public Python API, described from its source: a compiled module keeps no docstrings."""

import ast
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import get_args

import msgspec

from tests.support import ROOT

MODULES = ("slackwater", "slackwater.feed", "slackwater.market", "slackwater.testing")
FUNCTIONS = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass
class Name:
    """A public class, function, method, property, or union of classes."""

    name: str
    kind: str
    doc: str
    value: object = None
    parameters: list[str] = field(default_factory=list)  # as written, such as `*args` or `n=1`
    attributes: list[str] = field(default_factory=list)
    result: str = ""
    raises: bool = field(default=False, compare=False)
    members: list["Name"] = field(default_factory=list)


@cache
def definitions(module):
    """The classes, functions and unions that a module's source defines, by name."""
    found = {}
    for node in ast.parse((ROOT / f"{module.replace('.', '/')}.py").read_text()).body:
        if isinstance(node, ast.ClassDef | FUNCTIONS):
            found[node.name] = node
        elif isinstance(node, ast.Assign):
            found[node.targets[0].id] = node
    return found


def public_names(module_name):
    """Describes a module's `__all__`, or else what it defines with no leading underscore."""
    module = import_module(module_name)
    names = getattr(module, "__all__", None) or definitions(module_name)
    return [describe(name, getattr(module, name)) for name in names if not name.startswith("_")]


def describe(name, value):
    if members := get_args(value):
        listed = ", ".join(f"`{member.__name__}`" for member in members)
        return Name(
            name, "union", f"A type for annotations and `isinstance`: any of {listed}.", value
        )
    node = definitions(value.__module__)[name]
    described = _function(node, "function") if isinstance(node, FUNCTIONS) else _class(node, value)
    described.value = value
    return described


def _class(node, value):
    described = Name(node.name, "class", ast.get_docstring(node) or "")
    methods = {}
    for base in reversed(value.__mro__):
        if base.__module__.startswith("slackwater"):
            body = definitions(base.__module__)[base.__name__].body
            methods |= {method.name: method for method in body if isinstance(method, FUNCTIONS)}
    if issubclass(value, msgspec.Struct):
        described.parameters = [
            each.name if each.required else f"{each.name}={_as_written(repr(each.default))}"
            for each in msgspec.structs.fields(value)
        ]
    elif initializer := methods.get("__init__"):
        described.parameters = _parameters(initializer)
        described.attributes = [
            target.attr
            for target in ast.walk(initializer)
            if isinstance(target, ast.Attribute) and isinstance(target.ctx, ast.Store)
            if not target.attr.startswith("_")
        ]
    for name, method in methods.items():
        if not name.startswith("_"):
            is_property = "property" in map(ast.unparse, method.decorator_list)
            described.members.append(_function(method, "property" if is_property else "method"))
    return described


def _function(node, kind):
    return Name(
        node.name,
        kind,
        ast.get_docstring(node) or "",
        parameters=_parameters(node),
        result=_as_written(ast.unparse(node.returns)),
        raises=any(isinstance(inner, ast.Raise) for inner in ast.walk(node)),
    )


def _parameters(function):
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    written = _as_written(ast.unparse(function.args)).split(", ")
    return [parameter for parameter in written if parameter not in ("self", "")]


def _as_written(code):
    return code.replace("'", '"')
