"""The pages' cookies. Scripts can read none, and none leaves /admin/."""

from flask import request, url_for
from werkzeug import Response

SESSION = "stagewise_session"
# What the sign-in form's CSRF token derives from, before there is a session.
VISITOR = "stagewise_visitor"
FLOW = "stagewise_oidc"
PROOF = "stagewise_proof"


def read(name: str) -> str:
    return request.cookies.get(name, "")


def write(response: Response, name: str, value: str, seconds: int | None = None) -> Response:
    """An empty value removes the cookie."""
    # The header needs no trust: it can only make the cookie stricter.
    secure = request.is_secure or request.headers.get("X-Forwarded-Proto", "").lower().startswith("https")
    path, age = url_for("admin.trials"), seconds if value else 0
    response.set_cookie(name, value, age, path=path, httponly=True, samesite="Lax", secure=secure)
    return response
