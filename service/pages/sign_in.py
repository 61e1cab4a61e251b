"""Signing in with a password, a token, a one-time link or the identity provider, and signing out."""

import re
import secrets
from typing import Any
from urllib.parse import quote, unquote

from flask import Blueprint, g, make_response, redirect, render_template, request, url_for
from werkzeug import Response

from stagewise.service.accounts import oidc
from stagewise.service.accounts.lifetimes import PROOF_LIFETIME
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.pages import cookies
from stagewise.service.pages.session import database, dispatcher, sessions, signed_in_account, status_for, this_page
from stagewise.service.settings import Provider
from stagewise.storage import accounts
from stagewise.storage.accounts import TokenKind

_FLOW_SECONDS = 600
_OWN_PAGE = re.compile(r"[!-\[\]-~]{0,2000}")


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/sign-in", view_func=sign_in, methods=["GET", "POST"])
    admin.add_url_rule("/set-password", view_func=set_password, methods=["GET", "POST"])
    admin.add_url_rule("/oidc/start", view_func=oidc_start)
    admin.add_url_rule("/oidc/callback", view_func=oidc_callback)
    admin.add_url_rule("/sign-out", view_func=sign_out, methods=["POST"])
    admin.add_app_template_global(signing_state)


def sign_in() -> Any:
    form, target = request.form, request.values.get("next", "")
    try:
        if request.method == "POST" and "token" in form:
            return enter(sessions().by_token(form["token"].strip()), target)
        if request.method == "POST":
            return enter(sessions().by_password(form.get("name", "").strip(), form.get("password", "")), target)
        if request.method == "GET" and "code" in request.args:
            return enter(sessions().by_link(request.args["code"]), target)
    except ApiError as error:
        return _form(target, error)
    return _form(target)


def set_password() -> Any:
    code, refusal = request.values.get("code", ""), None
    try:
        account = sessions().invited(code)
    except ApiError as error:
        return _form("", error)
    if request.method == "POST":
        try:
            return enter(sessions().set_password(code, new_password()), "")
        except ApiError as error:
            refusal = error
    page = render_template("set_password.html", name=account.name, code=code, refusal=refusal)
    return page, status_for(refusal)


def oidc_start() -> Any:
    provider, seed = _provider(), secrets.token_urlsafe(32)
    target, purpose = _own_page(request.args.get("next", "")), "confirm" if "confirm" in request.args else "enter"
    try:
        url = oidc.authorization_url(provider, _callback(), seed, fresh=purpose == "confirm")
    except ApiError as error:
        return _form(target, error)
    return cookies.write(redirect(url, 303), cookies.FLOW, f"{seed}:{purpose}:{quote(target)}", _FLOW_SECONDS)


def oidc_callback() -> Any:
    provider = _provider()
    seed, purpose, target, *_ = map(unquote, f"{cookies.read(cookies.FLOW)}::".split(":"))
    try:
        subject = _subject(provider, seed, purpose == "confirm")
        if purpose == "confirm":
            proof = sessions().proof(signed_in_account(), provider.issuer, subject)
            response = cookies.write(redirect(_own_page(target), 303), cookies.PROOF, proof, PROOF_LIFETIME.seconds)
        else:
            response = enter(sessions().by_identity(provider.issuer, subject), target)
    except ApiError as error:
        response = _form(target, error)
    return cookies.write(response, cookies.FLOW, "")


def sign_out() -> Any:
    sessions().close(g.account, cookies.read(cookies.SESSION), "asked")
    return cookies.write(redirect(url_for("admin.sign_in"), 303), cookies.SESSION, "")


def enter(session: str, target: str) -> Response:
    return cookies.write(redirect(_own_page(target), 303), cookies.SESSION, session)


def new_password() -> str:
    password = request.form.get("password", "")
    if password != request.form.get("again"):
        raise invalid("password", "must be the same in both boxes")
    return password


def signing_state() -> dict[str, str]:
    """For an account at the provider: its live `proof`, or else the `link` that gets one and comes back here."""
    if "signing" not in g:
        g.signing = {}
        if dispatcher().settings.oidc:
            proof = cookies.read(cookies.PROOF)
            with database().read() as connection:
                profile = accounts.profile(connection, g.account.name)
                if accounts.holder(connection, proof, TokenKind.PROOF) == g.account:
                    g.signing = {"proof": proof}
                elif profile and profile.subject:
                    g.signing = {"link": url_for("admin.oidc_start", confirm=1, next=this_page())}
    return dict(g.signing)


def _subject(provider: Provider, seed: str, fresh: bool) -> str:
    try:
        return oidc.subject(provider, _callback(), seed, request.args, fresh)
    except ApiError as error:
        sessions().record_failure(f"oidc: {error.message}")
        raise


def _form(target: str, error: ApiError | None = None) -> Response:
    page = render_template("sign_in.html", refusal=error, target=target, provider=dispatcher().settings.oidc)
    return make_response(page, status_for(error))


def _own_page(target: str) -> str:
    """Only a path among the pages, so that a link to the sign-in page cannot lead anywhere else."""
    home = url_for("admin.trials")
    plain = _OWN_PAGE.fullmatch(target) and not re.search(r"/\.|//", unquote(target.partition("?")[0]))
    return target if plain and target.startswith(home) else home


def _provider() -> Provider:
    provider = dispatcher().settings.oidc
    if provider is None:
        raise ApiError("NOT_FOUND", "This installation has no identity provider.")
    return provider


def _callback() -> str:
    return url_for("admin.oidc_callback", _external=True)
