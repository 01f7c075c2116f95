"""Dataclasses and named tuples as values that JSON can hold, and back.

A key is a field's name. One that is absent stands for the field's default, so a class can gain a
field and still read the files that were written before.
"""

from functools import cache
from inspect import Parameter, signature
from typing import Any, get_args

_KEYS = {"gappy": "gaps"}  # of the fields that files know by another name


def to_plain(value: Any) -> Any:
    kind: Any = type(value)
    if fields := _fields(kind):
        own = {key: getattr(value, field.name) for key, field in fields.items()}
        return {key: to_plain(own[key]) for key in own if own[key] != fields[key].default}
    return list(map(to_plain, value)) if isinstance(value, tuple) else value


def from_plain(value: Any, hint: Any = None) -> Any:
    """Lists become tuples, and a dict the first class in the type ``hint`` that it can fill."""
    if isinstance(value, list):
        return tuple(from_plain(item, hint) for item in value)
    for kind in _classes(hint) if isinstance(value, dict) else ():
        fields = _fields(kind).items()
        if all(key in value or field.default is not field.empty for key, field in fields):
            return kind(
                **{f.name: from_plain(value[k], f.annotation) for k, f in fields if k in value}
            )
    return value


@cache
def _fields(kind: Any) -> dict[str, Parameter]:
    """By key. Empty for any other type."""
    if not (hasattr(kind, "_fields") or hasattr(kind, "__dataclass_fields__")):
        return {}
    return {_KEYS.get(name, name): field for name, field in signature(kind).parameters.items()}


@cache
def _classes(hint: Any) -> list[type]:
    return [hint] if _fields(hint) else [kind for part in get_args(hint) for kind in _classes(part)]
