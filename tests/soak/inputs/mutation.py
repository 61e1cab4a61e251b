"""Valid requests with a field or two changed to an extreme value. The fields come from the request's descriptor."""

import copy
import math
import re

from google.protobuf.descriptor import FieldDescriptor

TEXTS = ["", " ", "\0", "a\nb", "\ud800", "\U0001f600\u202e", "<b>&{{7}}%s'\"", "=1+1", "../x", "-1", "²", "\uffff"]
TEXTS += ["x" * 100, "x" * 70_000]
NUMBERS = [
    0,
    -1,
    5e-324,
    1e-300,
    1e-12,
    1e-5,
    0.5,
    0.99999,
    1 - 1e-16,
    1,
    2,
    1e3,
    1e9,
    1e30,
    1e154,
    1e308,
    -1e9,
    -1e308,
]
COUNTS = [0, -1, 1, 2, 3, 19, 200, 2_000, 10**4, 10**6, 10**7, 2**31 - 1, -(2**31) + 1]
_VALUES = {
    FieldDescriptor.TYPE_DOUBLE: [*NUMBERS, math.nan, math.inf],
    FieldDescriptor.TYPE_INT32: COUNTS,
    FieldDescriptor.TYPE_BOOL: [True, False],
    FieldDescriptor.TYPE_STRING: TEXTS,
    FieldDescriptor.TYPE_BYTES: ["", "AA==", "UEsDBA==", "//7/", "eJw="],
}
_WELL_KNOWN = {
    "Timestamp": ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999999Z", "0001-01-01T00:00:00+23:59", "1970"],
    "Duration": ["0s", "-1s", "0.000000001s", "315576000000s", "-315576000000s", "nans", "1e400s"],
    "Struct": [{}, {"": None}, {"p0": math.inf}, {"p0": [[[{}]]]}, {"\0": "\0"}],
}
# A word or number; a quoted value; a string, list or object of JSON; an empty element or an attribute of XML; a line.
_TOKENS = [rb"[\w.-]+", rb'(?<==")[^"]*', rb'"[^"]*"|\[[^][]*\]|\{[^{}]*\}', rb'<[^<>]*/>| \w+="[^"]*"', rb".*\n"]
_PLAIN = {FieldDescriptor.TYPE_DOUBLE: 0.5, FieldDescriptor.TYPE_INT32: 1, FieldDescriptor.TYPE_STRING: "a"}


class Reshape:
    """A change that is made from the list that is there."""

    def __init__(self, name, function):
        self.name, self.function = name, function

    def __repr__(self):
        return self.name


def _each_number(function):
    def apply(value):
        if isinstance(value, list):
            return list(map(apply, value))
        if isinstance(value, dict):
            return {key: apply(item) for key, item in value.items()}
        return function(value) if isinstance(value, float) else value

    return apply


_RESHAPES = [
    Reshape("its first", lambda items: items[:1]),
    Reshape("without its first", lambda items: items[1:]),
    Reshape("reversed", lambda items: items[::-1]),
    Reshape("its first throughout", lambda items: items[:1] * len(items)),
    Reshape("twice", lambda items: items * 2),
    Reshape("20 times", lambda items: items * 20),
    Reshape("5,000 long", lambda items: (items * 5_000)[:5_000]),
]
_RESCALES = [
    Reshape("all 0", _each_number(lambda number: 0.0)),
    Reshape("all 0.1", _each_number(lambda number: 0.1)),
    Reshape("all 1e308", _each_number(lambda number: 1e308)),
    Reshape("times 1e-300", _each_number(lambda number: number * 1e-300)),
    Reshape("times 1e-160", _each_number(lambda number: number * 1e-160)),
    Reshape("times 1e160", _each_number(lambda number: number * 1e160)),
    Reshape("plus 1e16", _each_number(lambda number: number + 1e16)),
]


def changes(descriptor, request, path=()):
    """Each (path, value) that can be tried on this request, for absent fields too. None removes the field."""
    for field in descriptor.fields:
        place, present = (*path, field.json_name), request.get(field.json_name)
        if present is not None:
            yield place, None
        if not field.is_repeated:
            yield from _of_item(field, present, place)
        elif present:
            scaled = _RESCALES if _each_number(lambda number: None)(present) != present else []
            yield from ((place, change) for change in (*_RESHAPES, *scaled))
            for index in sorted({0, len(present) - 1}):
                yield from _of_item(field, present[index], (*place, index))
        else:
            yield from ((place, [value]) for _, value in _of_item(field, None, place))
            yield place, [_PLAIN.get(field.type, {})] * 5_000


def _of_item(field, present, place):
    kind = field.message_type
    if field.enum_type:
        values = [*(value.name for value in field.enum_type.values), 99, -1]
    elif kind is None:
        values = _VALUES[field.type]
    else:
        values = _WELL_KNOWN.get(kind.name, [{}])
        if present is not None and kind.name not in _WELL_KNOWN:
            yield from changes(kind, present, place)
    yield from ((place, value) for value in values if value != present)


def changed(request, chosen):
    """A copy with these changes. One that an earlier change has left no place for is passed over."""
    request = copy.deepcopy(request)
    for (*parents, last), value in chosen:
        try:
            holder = request
            for key in parents:
                holder = holder[key]
            if value is None:
                del holder[last]
            else:
                holder[last] = value.function(holder[last]) if isinstance(value, Reshape) else copy.deepcopy(value)
        except (LookupError, TypeError):
            continue
    return request


def at_stated_bounds(change, message):
    """The same field at each number in its refusal, such as the ends of its range, which strain arithmetic most."""
    path, value = change
    if isinstance(value, bool) or not isinstance(value, int | float):
        return []
    numbers = re.findall(r"(?<![\w\[])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?", message.partition(", not ")[0])
    return [(path, float(number.replace(",", ""))) for number in numbers]


def described(chosen):
    return "; ".join(f"{'.'.join(map(str, path))} = {value!a:.40}" for path, value in chosen)


def damaged_bytes(data, random, words=()):
    """Bytes flipped, cut out or repeated. Given `words`, it mostly replaces a whole token, which gets further."""
    for _ in range(random.choice([1, 1, 2, 3])):
        tokens = list(re.finditer(random.choice(_TOKENS), data)) if words and random.random() < 0.8 else []
        if tokens:
            start, end = random.choice(tokens).span()
            patches = [b"", random.choice(words), random.choice(words), random.choice(tokens)[0], data[start:end] * 2]
        else:
            start = random.randint(0, len(data))
            end = start + random.choice([0, 1, 1, 2, 8, 40])
            patches = [b"", random.randbytes(end - start), data[start:end] * 3, b"\xff" * 10, b"\0"]
        data = data[:start] + random.choice(patches) + data[end:]
    return data
