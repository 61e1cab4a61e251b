"""The promises of `stagewise.engine`: its public names, and the types that those take and give."""

import dataclasses
import inspect
import typing
from enum import Enum
from functools import cached_property

import stagewise.engine
from tests.compatibility.promises import REQUIRED


def lines(package=stagewise.engine):
    return Library(package).lines()


class Library:
    """A class is known by its public name, so that it may move between internal modules."""

    def __init__(self, package):
        self._root, self.public = package.__name__, dict(_public(package))
        self._names = {value: name for name, value in reversed(self.public.items()) if inspect.isclass(value)}
        functions = [*filter(inspect.isfunction, self.public.values())]
        functions += [method for kind in self._names for method in _methods(kind).values()]
        hints = [pair for function in functions for pair in _hints(function).items()]
        self._built_by_callers = self._reach(hint for name, hint in hints if name != "return")
        # No `__all__` has these, but a caller meets them all the same.
        others = self._reach([*self._names, *(hint for _, hint in hints)]) - self._names.keys()
        self.unexported = {f"({kind.__module__.split('.')[-2]}) {kind.__name__}": kind for kind in others}
        self._names |= {kind: name for name, kind in self.unexported.items()}

    def lines(self):
        for name, value in (self.public | self.unexported).items():
            if inspect.isclass(value):
                yield from self._class(name, value)
            elif inspect.isfunction(value):
                yield from self._function(name, value)
            else:
                yield f"{name}: value"

    def _class(self, name, kind):
        yield f"{name}: class"
        for base in kind.__mro__[1:]:
            if base in self._names or (base.__module__ == "builtins" and base is not object):
                yield f"{name}: is a {self._names.get(base, base.__name__)}"
        if issubclass(kind, Enum):
            yield from (f"{name}.{key}: member {member.value!r}" for key, member in kind.__members__.items())
        if issubclass(kind, tuple):
            yield f"{name}: unpacks as {', '.join(kind._fields)}"
        for field, hint in _fields(kind).items():
            yield f"{name}.{field}: attribute{self._holding(hint)}"
        if _fields(kind) and kind in self._built_by_callers:  # a result may gain a field without a default
            yield from self._parameters(name, kind)
        for key, function in _methods(kind).items():
            if key == "__init__":
                yield from self._parameters(name, kind)
            elif isinstance(inspect.getattr_static(kind, key), property | cached_property):
                yield f"{name}.{key}: attribute{self._holding(_hints(function).get('return'))}"
            else:
                yield from self._function(f"{name}.{key}", function)
                if getattr(kind, "_is_protocol", False):
                    yield f"{name} / {key}: to implement, {REQUIRED}"

    def _function(self, name, function):
        yield f"{name}: function{self._holding(_hints(function).get('return'))}"
        yield from self._parameters(name, function)

    def _parameters(self, owner, function):
        given = [item for item in inspect.signature(function).parameters.values() if item.name not in ("self", "cls")]
        for place, item in enumerate(given, 1):
            how = "keyword" if item.kind is item.KEYWORD_ONLY else f"{item.kind.description} {place}"
            optional = item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD)
            need = "optional" if optional else REQUIRED if item.default is item.empty else _default(item.default)
            yield f"{owner} / {item.name}: {how}, {need}"

    def _holding(self, hint):
        names = sorted({self._names[kind] for kind in self._classes(hint) if kind in self._names})
        return f", of {' and '.join(names)}" if names else ""

    def _classes(self, hint):
        if inspect.isclass(hint) and hint.__module__.startswith(self._root):
            yield hint
        origin = typing.get_origin(hint)
        for part in hint if isinstance(hint, list) else (*([origin] if origin else []), *typing.get_args(hint)):
            yield from self._classes(part)

    def _reach(self, hints):
        found, waiting = set(), list(hints)
        while waiting:
            for kind in set(self._classes(waiting.pop())) - found:
                found.add(kind)
                waiting += _fields(kind).values()
        return found


def _public(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        yield from _public(value, f"{prefix}{name}.") if inspect.ismodule(value) else [(prefix + name, value)]


def _hints(value):
    return typing.get_type_hints(value) if inspect.isfunction(value) or inspect.isclass(value) else {}


def _fields(kind):
    names = getattr(kind, "_fields", None) or getattr(kind, "__dataclass_fields__", ())
    return {name: hint for name, hint in (_hints(kind) if names else {}).items() if name in names and name[0] != "_"}


def _methods(kind):
    """Those written in the class or its bases, with each property's function."""
    found, package = {}, kind.__module__.partition(".")[0]
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items() if base.__module__.startswith(package) else ():
            function = next((getattr(member, a) for a in ("fget", "func", "__func__") if hasattr(member, a)), member)
            own = inspect.isfunction(function) and function.__module__.startswith(package)
            if own and (name[0] != "_" or name == "__call__" or (name == "__init__" and not _fields(kind))):
                found[name] = function
    return found


def _default(value):
    if isinstance(value, Enum):
        return f"default {value.name}"
    if dataclasses.is_dataclass(value):
        changed = [f for f in dataclasses.fields(value) if getattr(value, f.name) != f.default]
        return f"default {type(value).__name__}({', '.join(f'{f.name}={getattr(value, f.name)!r}' for f in changed)})"
    literal = value is None or isinstance(value, bool | int | float | str | tuple)
    return f"default {value!r}" if literal else "optional"
