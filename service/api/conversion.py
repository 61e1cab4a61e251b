"""Messages to engine types and back. A field and its argument or attribute have the same name.

An enum value matches by the part after its prefix: STOPPING_BOTH is `Stopping.BOTH`.
"""

import dataclasses
import functools
import inspect
import math
import typing
from collections.abc import Callable, Mapping
from enum import Enum
from types import NoneType, UnionType
from typing import Any, TypeVar

from google.protobuf.message import Message

from stagewise.engine import VERSION, InputError

M = TypeVar("M", bound=Message)
T = TypeVar("T")


def answer(function: Callable[..., Any], request: Message, response_type: type[M], **extras: Any) -> M:
    """Call an engine function on a request. The response also gets the engine's version and the completed request.

    `extras` are arguments that no request holds, such as `progress`; the function gets those that it takes.
    """
    arguments = _arguments(function, request)
    result = function(**arguments, **{name: value for name, value in extras.items() if name in _parameters(function)})
    return to_message(result, response_type, request=arguments, engine_version=VERSION)


def from_message(message: Message, kind: Callable[..., T], path: str = "") -> T:
    """An engine dataclass from a message. Errors are reported under `path`."""
    try:
        return kind(**_arguments(kind, message))
    except InputError as error:
        raise error.within(path) from None


def to_message(source: object, kind: type[M], **overrides: Any) -> M:
    """A message from an object or mapping that has every one of its fields. None and infinity become absent."""
    message = kind()
    _fill(message, source, overrides)
    return message


@functools.cache
def _parameters(function: Callable[..., Any]) -> dict[str, tuple[Any, Any]]:
    """Each parameter's type and default."""
    hints = typing.get_type_hints(function)
    return {name: (hints[name], p.default) for name, p in inspect.signature(function).parameters.items()}


def _arguments(function: Callable[..., Any], message: Message) -> dict[str, Any]:
    parameters, arguments = _parameters(function), {}
    given = {field.name: value for field, value in message.ListFields()}
    for field, name, repeated, _ in _layout(message.DESCRIPTOR):
        hint, default = parameters[name]
        if name in given and repeated:
            (item,) = typing.get_args(_required(hint))[:1]
            arguments[name] = tuple(
                _convert(field, value, item, f"{name}[{index}]") for index, value in enumerate(given[name])
            )
        elif name in given:
            arguments[name] = _convert(field, given[name], hint, name)
        elif default is not inspect.Parameter.empty:
            arguments[name] = default
        elif repeated:
            arguments[name] = ()
        else:
            raise InputError(name, "is required")
    return arguments


def _required(hint: Any) -> Any:
    """X, from X | None."""
    if typing.get_origin(hint) in (UnionType, typing.Union):
        return next(option for option in typing.get_args(hint) if option is not NoneType)
    return hint


def _convert(field: Any, value: Any, hint: Any, path: str) -> Any:
    if field.message_type:
        kind = _required(hint)
        if dataclasses.is_dataclass(kind):
            return from_message(value, typing.cast(Callable[..., Any], kind), path)
        # A message that only wraps a list, as protobuf has no list of lists.
        (wrapped,) = field.message_type.fields
        return tuple(getattr(value, wrapped.name))
    if field.enum_type:
        name = field.enum_type.values_by_number[value].name.removeprefix(_prefix(field))
        if name not in _required(hint).__members__:
            legal = ", ".join(_prefix(field) + member for member in _required(hint).__members__)
            raise InputError(path, f"must be one of {legal}")
        return _required(hint)[name]
    return value


def _prefix(field: Any) -> str:
    return str(field.enum_type.values[0].name).removesuffix("UNSPECIFIED")


@functools.cache
def _layout(descriptor: Any) -> tuple[tuple[Any, str, bool, bool], ...]:
    """Each field, its name, and whether it is repeated and a message. Asking a descriptor every time is slow."""
    return tuple((field, field.name, field.is_repeated, bool(field.message_type)) for field in descriptor.fields)


def _fill(message: Message, source: Any, overrides: Mapping[str, Any]) -> None:
    message.SetInParent()
    layout, by_key = _layout(message.DESCRIPTOR), isinstance(source, Mapping)
    wraps_list = len(layout) == 1 and not by_key and hasattr(source, "__len__")
    for field, name, repeated, nested in layout:
        if name in overrides:
            value = overrides[name]
        elif wraps_list and repeated:
            value = source
        else:
            value = source[name] if by_key else getattr(source, name)
        if value is None:
            continue
        if repeated and nested:
            for item in value:
                _fill(getattr(message, name).add(), item, {})
        elif repeated:
            getattr(message, name).extend(_plain(field, item) for item in value)
        elif nested:
            _fill(getattr(message, name), value, {})
        elif isinstance(value, float) and math.isfinite(value):
            setattr(message, name, value)
        elif not (field.has_presence and isinstance(value, float) and math.isinf(value)):
            setattr(message, name, _plain(field, value))


def _plain(field: Any, value: Any) -> Any:
    if isinstance(value, Enum):
        return field.enum_type.values_by_name[_prefix(field) + value.name].number
    if isinstance(value, float) and not math.isfinite(value):
        raise ArithmeticError(f"{field.full_name} is not finite")
    return value
