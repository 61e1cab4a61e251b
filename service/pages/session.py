"""The signed-in account behind a page request, and its calls to the dispatcher."""

import hashlib
import hmac
import secrets
from typing import Any
from urllib.parse import urlsplit, urlunsplit

from flask import (
    Response,
    after_this_request,
    current_app,
    g,
    make_response,
    redirect,
    render_template,
    request,
    url_for,
)
from werkzeug.urls import iri_to_uri

from stagewise.service.accounts.sessions import Sessions
from stagewise.service.api.decoding import from_json
from stagewise.service.api.dispatcher import Credential, Dispatcher, Origin
from stagewise.service.api.errors import ApiError
from stagewise.service.api.paging import MAX_PAGE_SIZE
from stagewise.service.api.registry import MAX_REQUEST_BYTES
from stagewise.service.pages import cookies
from stagewise.storage.accounts import Account, TokenKind
from stagewise.storage.database import Database

_PUBLIC = ("admin.sign_in", "admin.set_password", "admin.oidc_start", "admin.oidc_callback", "admin.static")


def dispatcher() -> Dispatcher:
    found: Dispatcher = current_app.extensions["dispatcher"]
    return found


def database() -> Database:
    found = dispatcher().database
    assert found is not None
    return found


def sessions() -> Sessions:
    return Sessions(database(), dispatcher().settings)


def require_sign_in() -> Any:
    request.max_content_length = request.max_form_memory_size = MAX_REQUEST_BYTES
    if request.method == "POST" and request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        raise ApiError("PERMISSION_DENIED", "The form was sent from another site.")
    if request.endpoint in _PUBLIC:
        _check_csrf()
        return None
    try:
        g.account = signed_in_account()
    except ApiError as error:
        if error.reason != "UNAUTHENTICATED":
            raise
        target = this_page()
        return redirect(url_for("admin.sign_in", next=None if target == url_for("admin.trials") else target), 303)
    if request.endpoint == "admin.upload" and may("ImportObservations"):
        request.max_content_length = request.max_form_memory_size = dispatcher().rpcs["ImportObservations"].max_bytes
    _check_csrf()
    return None


def signed_in_account() -> Account:
    session = cookies.read(cookies.SESSION)
    account = dispatcher().authenticate(Credential(session, TokenKind.SESSION))
    sessions().keep_alive(account, session)
    return account


def this_page() -> str:
    """The address to come back to. A post cannot be repeated, so for one it is the page that held the form."""
    parts = urlsplit(request.referrer or "" if request.method == "POST" else request.url)
    return iri_to_uri(urlunsplit(("", "", parts.path, parts.query, ""))) or url_for("admin.trials")


def csrf_token() -> str:
    """Derived from a cookie, so that every replica agrees on it without a shared secret."""
    if "csrf_seed" not in g:
        g.csrf_seed = cookies.read(cookies.SESSION if "account" in g else cookies.VISITOR)
        if not g.csrf_seed:
            g.csrf_seed = seed = secrets.token_urlsafe(32)
            after_this_request(lambda response: cookies.write(response, cookies.VISITOR, seed))
    return hmac.new(g.csrf_seed.encode(), b"csrf", hashlib.sha256).hexdigest()


def _check_csrf() -> None:
    if request.method == "POST" and not hmac.compare_digest(
        request.form.get("csrf", "").encode(), csrf_token().encode()
    ):
        raise ApiError("PERMISSION_DENIED", "The form has expired. Go back, reload the page and try again.")


def may(rpc: str) -> bool:
    """Whether to offer an action. The dispatcher decides whether it happens."""
    return "account" in g and g.account.role in dispatcher().rpcs[rpc].roles


def call(rpc: str, **fields: Any) -> Any:
    """Call an RPC as the signed-in account, with the request's fields as JSON values."""
    return call_within(dispatcher().settings.call_timeout, rpc, fields)


def call_within(seconds: float, rpc: str, fields: dict[str, Any], confirmation: str = "") -> Any:
    client = request.remote_addr or ""
    origin = Origin(transport="page", identity=g.account, client=client, timeout=seconds, confirmation=confirmation)
    try:
        return dispatcher().call(rpc, origin, lambda message: from_json(fields, message))
    except ApiError as error:
        if error.reason != "PERMISSION_DENIED" or may(rpc):
            raise
        # The dispatcher names the RPC, which means nothing to the reader of a page.
        allowed = ", ".join(sorted(dispatcher().rpcs[rpc].roles))
        refusal = ApiError(error.reason, f"This is not open to your role, {g.account.role}. It is for: {allowed}.")
        refusal.audited = error.audited
        raise refusal from None


def call_all(rpc: str, items: str, **fields: Any) -> list[Any]:
    """The items on every page of a list."""
    return [item for response in call_pages(rpc, **fields) for item in getattr(response, items)]


def call_pages(rpc: str, **fields: Any) -> list[Any]:
    responses, token = [], None
    while token != "":
        responses.append(call(rpc, **fields, page_size=MAX_PAGE_SIZE, page_token=token))
        token = responses[-1].next_page_token
    return responses


def error_page(error: ApiError) -> Response:
    if request.url_rule is None:
        error = ApiError("NOT_FOUND", "There is no such page.")
    return make_response(render_template("error.html", error=error), status_for(error))


def status_for(error: ApiError | None) -> int:
    """The status of a page that may show a refusal. The response also gets the refusal's retry time."""
    if error is None:
        return 200
    if seconds := error.retry_seconds:

        @after_this_request
        def add_retry_time(response: Response) -> Response:
            response.headers["Retry-After"] = str(seconds)
            return response

    return error.http_status
