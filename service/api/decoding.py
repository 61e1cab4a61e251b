"""Requests from JSON or the wire, read strictly.

protobuf's own parser takes `true` for 1.0 and "NaN" for a number, ignores unknown wire fields, and does not say which
row was wrong.
"""

import base64
import io
import json
import math
import re
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.timestamp_pb2 import Timestamp
from google.protobuf.unknown_fields import UnknownFieldSet

from stagewise.service.api.errors import ApiError, invalid, quoted

# Decoding comes before any deadline, and a value of two bytes takes a hundred in memory.
MAX_VALUES = 1_000_000
_MAX_BESIDE_FILE = 8 * 2**20

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = "must be a finite number, not NaN or infinity"


def too_large(limit: int) -> ApiError:
    return ApiError("LIMIT_EXCEEDED", f"The request body is too large: the limit is {limit / 2**20:g} MiB.")


def from_wire(data: bytes, message: Message) -> None:
    if len(data) > _MAX_BESIDE_FILE and len(data) - _file_size(data, message) > _MAX_BESIDE_FILE:
        raise too_large(_MAX_BESIDE_FILE)
    try:
        message.ParseFromString(data)
    except DecodeError:
        raise ApiError("MALFORMED_REQUEST", f"The request is not a valid {message.DESCRIPTOR.name}.") from None
    if len(data) > MAX_VALUES:
        _count(message, 0)
    _check(message, "")


def load_json(data: bytes) -> Any:
    # One of these comes before each value. No field takes enough text for those within it to matter.
    if len(data) > MAX_VALUES and sum(map(data.count, (b",", b"[", b"{"))) > MAX_VALUES:
        raise _too_many_values()
    try:
        return json.loads(data, object_pairs_hook=_without_repeats) if data.strip() else {}
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError:
        cause = "it is not UTF-8"
    except (RecursionError, ValueError):
        cause = "it is nested too deeply or holds too long a number"
    raise ApiError("MALFORMED_REQUEST", f"The request is malformed JSON: {cause}.")


def from_json(value: Any, message: Message, path: str = "") -> None:
    """Fill a message from parsed JSON. Numbers may be strings, and null is the same as absent."""
    descriptor: Any = message.DESCRIPTOR
    if descriptor.full_name.startswith("google.protobuf."):
        try:
            json_format.ParseDict(value, message)
        except (json_format.ParseError, TypeError, AttributeError, KeyError, ValueError, OverflowError, SystemError):
            raise invalid(path, f"is not a valid {descriptor.name}") from None
        return
    if not isinstance(value, dict):
        raise invalid(path or "The request", "must be a JSON object")
    message.SetInParent()
    seen: dict[str, str] = {}
    for key, item in value.items():
        name = key if key.isidentifier() else ""  # protobuf's own lookup raises on a lone surrogate
        field = descriptor.fields_by_camelcase_name.get(name) or descriptor.fields_by_name.get(name)
        if field is None:
            legal = ", ".join(known.json_name for known in descriptor.fields)
            raise ApiError(
                "UNKNOWN_FIELD", f"is an unknown field; the fields are {legal}", _join(path, quoted(key)[1:-1])
            )
        if item is None:
            continue
        slot = field.containing_oneof.name if field.containing_oneof else field.name
        if slot in seen:
            raise invalid(_join(path, key), f"cannot be given together with {seen[slot]}")
        seen[slot] = key
        _set(message, field, item, _join(path, field.json_name))


def to_json(message: Message) -> dict[str, Any]:
    """A message as JSON. Zeros and empty lists are written; only what is absent is left out."""
    return json_format.MessageToDict(message, always_print_fields_with_no_presence=True)


def _too_many_values() -> ApiError:
    return ApiError("LIMIT_EXCEEDED", f"The request holds more than the limit of {MAX_VALUES:,} values.")


def _file_size(data: bytes, message: Message) -> int:
    """The length of the field `file`, found without parsing the rest. 0 if it is not among the first fields."""
    field, stream = message.DESCRIPTOR.fields_by_name.get("file"), io.BytesIO(data)
    for _ in message.DESCRIPTOR.fields if field else ():
        tag, size = _varint(stream), _varint(stream)
        if tag & 7 == 2:  # A field with a length. The others beside a file are a single varint.
            if field and tag >> 3 == field.number:
                return size
            stream.seek(min(size, len(data)), io.SEEK_CUR)
    return 0


def _varint(stream: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        (byte,) = stream.read(1) or b"\0"
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def _count(message: Message, total: int) -> int:
    """Add a message's values to the total, and refuse a long list before any of it is visited."""
    for field, value in message.ListFields():
        is_map = field.message_type and field.message_type.GetOptions().map_entry  # Only a Struct has one.
        items = value.values() if is_map else value if field.is_repeated else [value]
        if (total := total + len(items)) > MAX_VALUES:
            raise _too_many_values()
        for item in items if field.message_type else ():
            total = _count(item, total)
    return total


def _join(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise ApiError("MALFORMED_REQUEST", f"The JSON gives the field {quoted(key)} twice.")
            seen.add(key)
    return result


def _set(message: Message, field: Any, item: Any, path: str) -> None:
    if not field.is_repeated:
        if field.message_type:
            from_json(item, getattr(message, field.name), path)
        else:
            setattr(message, field.name, _scalar(field, item, path))
        return
    if not isinstance(item, list):
        raise invalid(path, "must be a JSON array")
    target = getattr(message, field.name)
    for index, element in enumerate(item):
        if field.message_type:
            from_json(element, target.add(), f"{path}[{index}]")
        else:
            target.append(_scalar(field, element, f"{path}[{index}]"))


def _scalar(field: Any, item: Any, path: str) -> Any:
    match field.type:
        case FieldDescriptor.TYPE_STRING:
            return _text(item, path)
        case FieldDescriptor.TYPE_DOUBLE:
            return _number(item, path)
        case FieldDescriptor.TYPE_BOOL:
            if not isinstance(item, bool):
                raise invalid(path, "must be true or false")
            return item
        case FieldDescriptor.TYPE_ENUM:
            return _enum(field.enum_type, item, path)
        case FieldDescriptor.TYPE_BYTES:
            text = _text(item, path)
            try:
                return base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_", validate=True)
            except ValueError:
                raise invalid(path, "must be base64") from None
    number = _number(item, path)
    if not number.is_integer() or abs(number) >= 2**31:
        raise invalid(path, f"must be a whole number under 2,147,483,648, not {number:.12g}")
    return int(number)


def _text(item: Any, path: str) -> str:
    if not isinstance(item, str):
        raise invalid(path, "must be a string")
    if "\0" in item or not (item.isascii() or item.encode(errors="replace").decode() == item):
        raise invalid(path, "must be valid Unicode text with no NUL character")
    return item


def _number(item: Any, path: str) -> float:
    if isinstance(item, str) and not (len(item) < 100 and _NUMBER.fullmatch(item)):
        raise invalid(path, f"must be a finite number, not {quoted(item)}")
    if isinstance(item, bool) or not isinstance(item, str | int | float):
        raise invalid(path, "must be a number")
    try:
        number = float(item)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise invalid(path, _NOT_FINITE)
    return number


def _enum(kind: Any, item: Any, path: str) -> int:
    for value in kind.values:
        if item == value.name or (type(item) is int and item == value.number):
            return int(value.number)
    raise invalid(path, f"must be one of {', '.join(value.name for value in kind.values[1:])}")


def _check(message: Message, path: str) -> None:
    """Hold a message from the wire to the rules of JSON."""
    if message.DESCRIPTOR.full_name == "google.protobuf.Struct":  # which is JSON, for its handler to read
        return
    if unknown := UnknownFieldSet(message):
        raise ApiError(
            "UNKNOWN_FIELD", f"has an unknown field, number {unknown[0].field_number}", path or "The request"
        )
    if isinstance(message, Timestamp):
        try:
            message.ToJsonString()
        except ValueError:
            raise invalid(path, "is not a valid Timestamp") from None
    for field, value in message.ListFields():
        name = _join(path, field.json_name)
        for index, item in enumerate(value if field.is_repeated else [value]):
            place = f"{name}[{index}]" if field.is_repeated else name
            if field.message_type:
                _check(item, place)
            elif field.type != FieldDescriptor.TYPE_BYTES:
                _scalar(field, item, place)
