"""Reading a posted form in little memory. The library's parser takes a hundred bytes for each escape and each field."""

import re
from typing import IO, Any
from urllib.parse import unquote_to_bytes

from flask import Request
from werkzeug.formparser import FormDataParser

from stagewise.service.api.errors import ApiError

MAX_FIELDS = 10_000
# A piece ends before a percent sign, so it cuts no escape.
_PIECE = re.compile(rb".{1,65536}[^%]*", re.DOTALL)


def fields_of(body: bytes) -> list[tuple[str, str]]:
    if body.count(b"&") >= MAX_FIELDS:
        raise ApiError("LIMIT_EXCEEDED", f"The form has more than the limit of {MAX_FIELDS:,} fields.")
    pairs = (field.partition(b"=") for field in body.replace(b"+", b" ").split(b"&") if field)
    return [(_unquoted(name), _unquoted(value)) for name, _, value in pairs]


def _unquoted(text: bytes) -> str:
    return b"".join(unquote_to_bytes(piece[0]) for piece in _PIECE.finditer(text)).decode(errors="replace")


class _Parser(FormDataParser):
    def parse(
        self, stream: IO[bytes], mimetype: str, content_length: int | None, options: dict[str, str] | None = None
    ) -> Any:
        if mimetype == "application/x-www-form-urlencoded":
            return stream, self.cls(fields_of(stream.read())), self.cls()
        return super().parse(stream, mimetype, content_length, options)


class FormRequest(Request):
    form_data_parser_class = _Parser
