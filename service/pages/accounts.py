"""The list of accounts, an account's page (one's own, or any for an administrator), and a trial's access."""

from typing import Any

from flask import Blueprint, g, redirect, render_template, request, url_for

from stagewise.service.accounts.lifetimes import DEFAULT_TOKEN_DAYS
from stagewise.service.accounts.sessions import has_no_secret
from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.pages.session import call, call_all, database, dispatcher, sessions, status_for
from stagewise.service.pages.sign_in import enter, new_password
from stagewise.storage.accounts import Role


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/accounts", view_func=accounts, methods=["GET", "POST"])
    admin.add_url_rule("/accounts/<name>", view_func=account, methods=["GET", "POST"])
    admin.add_url_rule("/trials/<trial_id>/access", view_func=access, methods=["GET", "POST"])


def accounts() -> Any:
    refusal = None
    if request.method == "POST":
        name = request.form.get("accountId", "").strip()
        try:
            call("CreateAccount", account_id=name, account={"role": request.form.get("role")})
            return redirect(url_for("admin.account", name=name), 303)
        except ApiError as error:
            refusal = error
    return _page("accounts.html", refusal, accounts=_listed("ListAccounts", "accounts"), roles=Role, area="accounts")


def account(name: str) -> Any:
    resource, refusal, issued = f"accounts/{name}", None, None
    if request.method == "POST":
        try:
            if request.form.get("action") == "password" and name == g.account.name:
                session = sessions().change_password(g.account, request.form.get("secret", ""), new_password())
                return enter(session, request.args.get("next") or url_for("admin.account", name=name, done="password"))
            issued = _change_account(name)
            if not issued:
                return redirect(url_for("admin.account", name=name), 303)
        except ApiError as error:
            refusal = error
    found, settings = to_json(call("GetAccount", name=resource)), dispatcher().settings
    with database().read() as connection:
        first_secret = has_no_secret(connection, name)
    return _page(
        "account.html",
        refusal,
        area="accounts",
        name=name,
        account=found,
        tokens=_listed("ListTokens", "tokens", parent=resource),
        issued=issued,
        first_secret=first_secret,
        provider=settings.oidc,
        days=DEFAULT_TOKEN_DAYS,
        setup_url=url_for("admin.set_password", _external=True),
    )


def access(trial_id: str) -> Any:
    parent, form, refusal = f"trials/{trial_id}", request.form, None
    if request.method == "POST":
        account = form.get("account", "").strip()
        name = f"{parent}/grants/{account}"
        try:
            match form.get("action"):
                case "approve":
                    call("ApproveGrant", name=name, reset_count=form.get("resetCount"), secret=form.get("secret"))
                case "remove":
                    call("DeleteGrant", name=name)
                case _:
                    call("CreateGrant", parent=parent, grant={"account": account})
            left = form.get("action") == "remove" and account == g.account.name
            return redirect(url_for("admin.trials") if left else url_for("admin.access", trial_id=trial_id), 303)
        except ApiError as error:
            refusal = error
    return _page("access.html", refusal, trial_id=trial_id, grants=_listed("ListGrants", "grants", parent=parent))


def _change_account(name: str) -> dict[str, Any] | None:
    """Do what the form asks, and return the token that it issued."""
    form, resource = request.form, f"accounts/{name}"
    secret, token, days = form.get("secret"), f"{resource}/tokens/{form.get('token')}", form.get("lifetimeDays") or None
    match form.get("action"):
        case "token" if form.get("token"):
            return to_json(call("RotateToken", name=token, lifetime_days=days, secret=secret))
        case "token":
            return to_json(call("CreateToken", parent=resource, lifetime_days=days, secret=secret))
        case "reset":
            chosen = {key: form.get(key, "").strip() for key in ("oidcSubject", "tokenDays") if key == form.get("with")}
            issued: dict[str, Any] | None = to_json(call("ResetAccount", name=resource, secret=secret, **chosen)).get(
                "token"
            )
            return issued
        case "revoke":
            call("RevokeToken", name=token)
        case "disable":
            call("DisableAccount", name=resource)
        case "enable":
            call("EnableAccount", name=resource)
        case "grant":
            call("CreateGrant", parent=f"trials/{form.get('parent', '').strip()}", grant={"account": name})
        case _:
            raise invalid("action", "is not one that this page offers")
    return None


def _listed(rpc: str, items: str, **fields: Any) -> list[dict[str, Any]]:
    return [to_json(item) for item in call_all(rpc, items, **fields)]


def _page(template: str, refusal: ApiError | None, **values: Any) -> tuple[str, int]:
    return render_template(template, refusal=refusal, **values), status_for(refusal)
