"""The admin pages. They hold no rule of their own: every read and write is a call to the dispatcher."""

import pkgutil
from pathlib import Path

from flask import Blueprint, Flask
from jinja2 import ChoiceLoader, FileSystemLoader, PackageLoader, PrefixLoader

from stagewise.engine import VERSION
from stagewise.service import families
from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.monitoring.plans import words_for
from stagewise.service.pages import (
    accounts,
    audit,
    cache,
    comparison,
    conduct,
    data,
    entry,
    explore,
    formats,
    integrations,
    navigation,
    randomization,
    reports,
    review,
    session,
    sign_in,
    tools,
    trials,
    upload,
)
from stagewise.service.pages.form_bodies import FormRequest
from stagewise.service.pages.session import error_page

__all__ = ["error_page", "install"]


def install(app: Flask, dispatcher: Dispatcher) -> None:
    """Serve the pages under /admin/. A family's templates are found as "FAMILY/NAME.html"."""
    admin = Blueprint("admin", __name__, url_prefix="/admin", static_folder="static")
    admin.before_request(session.require_sign_in)
    for module in (sign_in, accounts, trials, review, conduct, data, upload, integrations, tools, cache, audit):
        module.add_routes(admin)
    for module in (comparison, entry, explore, randomization, reports):
        module.add_routes(admin)
    app.request_class = FormRequest
    app.extensions["dispatcher"] = dispatcher
    app.register_blueprint(admin)
    family_templates = {
        module.name: FileSystemLoader(Path(families.__path__[0], module.name, "templates"))
        for module in pkgutil.iter_modules(families.__path__)
    }
    app.jinja_env.loader = ChoiceLoader([PackageLoader(__name__), PrefixLoader(family_templates)])
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.filters.update(formats.FILTERS)
    app.jinja_env.globals.update(version=VERSION, csrf_token=session.csrf_token, may=session.may)
    app.jinja_env.globals.update(trial_tabs=navigation.trial_tabs, words_for=words_for, this_page=session.this_page)
