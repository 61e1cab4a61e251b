"""The admin pages' forms and query strings, with a field or two changed: no 5xx, hang or crash."""

import json
import random
import re
from html.parser import HTMLParser
from urllib.parse import urlencode, urljoin, urlsplit

import pytest

from stagewise.service.pages.tools import TOOLS
from tests.soak.inputs import mutation
from tests.soak.inputs.computations import typed
from tests.soak.inputs.records import DEMOS, Records
from tests.soak.inputs.target import CALL_SECONDS, DEADLINE_SECONDS, running
from tests.soak.scale import SEED, scaled
from tests.support.clients import http_request
from tests.support.pages import signed_in

NUMBERS = [*map(repr, mutation.NUMBERS), *map(str, mutation.COUNTS), "nan", "1e999", "1,5", "9" * 5_000]
TEXTS = [*(text[:10_000] for text in mutation.TEXTS), "[]", "{}", "null", "[" * 2_000, "//x", "http://[", "1 " * 3_000]
# What pages read from their address, though no form of theirs has it.
QUERIES = ["page", "subject", "designs", "format", "next", "code", "since", "actor"]
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def target(request, tmp_path_factory):
    with running(request.param, tmp_path_factory.mktemp("pages"), call_timeout=3 * DEADLINE_SECONDS) as target:
        yield target


class Forms(HTMLParser):
    """A page's links, and its forms as (verb, address, fields): one for each button that has a name."""

    def __init__(self, address, html):
        super().__init__()
        self.address, self.links, self.forms, self._open = address, [], [], None
        self._fields = {}
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "a" and given.get("href", "").startswith(("/admin/", "?")):
            self.links.append(urljoin(self.address, given["href"]).partition("#")[0])
        elif tag == "form":
            self._fields = {}
            self._form = given.get("method", "get").upper(), urljoin(self.address, given.get("action", ""))
        elif tag == "button":
            address = urljoin(self.address, given.get("formaction", self._form[1]))
            pressed = {given["name"]: given.get("value", "")} if "name" in given else {}
            self.forms.append((self._form[0], address.partition("#")[0], {**self._fields, **pressed}))
        elif tag in ("input", "select", "textarea") and "name" in given:
            self._open = given["name"] if tag != "input" else None
            self._fields[given["name"]] = given.get("value") or ""
        elif tag == "option" and self._open and (not self._fields[self._open] or "selected" in given):
            self._fields[self._open] = given.get("value", "")

    def handle_data(self, data):
        if self._open and self.lasttag == "textarea":
            self._fields[self._open], self._open = data.strip(), None


def changed_text(text, draw):
    """Mostly one number within it, or one part of its JSON, which gets further than other text would."""
    if text.startswith("{") and draw.random() < 0.5:
        paths = list(_paths(value := json.loads(text)))
        return json.dumps(
            mutation.changed(value, [(draw.choice(paths), draw.choice([None, "x", [], {}]))]) if paths else []
        )
    numbers = list(_NUMBER.finditer(text))
    if numbers and draw.random() < 0.8:
        found, number = draw.choice(numbers), draw.choice(NUMBERS)
        if len(numbers) > 1 and draw.random() < 0.2:
            return _NUMBER.sub(number[:30], text)
        return text[: found.start()] + number + text[found.end() :]
    return draw.choice(draw.choice([NUMBERS, TEXTS]))


def _paths(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from _paths(item, (*path, key))


def send(target, visitor, verb, address, fields, label=""):
    text = urlencode(fields, errors="surrogatepass")
    if verb == "GET" and fields:
        address = f"{address.partition('?')[0]}?{text[:30_000]}"
    headers = {"Cookie": visitor.cookie, "Content-Type": "application/x-www-form-urlencoded"}
    with target.capped(label := f"{verb} {urlsplit(address).path} {label}", 3 * CALL_SECONDS):
        status, answer, body = http_request(target.http, verb, address, text if verb == "POST" else None, headers)
    target.note(label, status)
    if "/jobs/" in (job := answer.get("Location", "")) and "/jobs/" not in address:
        # A slow computation became a job, whose time must not count against the next call.
        send(target, visitor, "POST", job, {"csrf": visitor.csrf})
    return Forms(address, body.decode() if "html" in answer.get("Content-Type", "") else "")


def send_changed(target, visitor, verb, address, fields, draw):
    # A draw of its own, as a field's text may hold a random ID and would shift all that follows.
    own, names = random.Random(draw.random()), [name for name in fields if name != "csrf"] or QUERIES
    chosen = own.sample(names, min(len(names), own.choice([1, 1, 2])))
    changes = {name: changed_text(fields.get(name, ""), own) for name in chosen}
    send(target, visitor, verb, address, fields | changes, f"with {changes!a:.400}")


def visitor_of(target, role, *trials, name=None):
    visitor = signed_in(target, role, *trials, name=name)
    visitor.csrf = visitor.get(f"accounts/{name}").find(name="csrf")[0]["value"]
    return visitor


def test_tools_and_the_forms_under_their_results(target):
    visitor = visitor_of(target, "statistician", name="designer")
    tools = [TOOLS[key] for key in sorted(TOOLS)]
    # Tools store little, so the stores share them out.
    for tool in tools[target.store == "sqlite" :: 2]:
        draw, address = random.Random(f"{SEED} {tool.slug}"), f"/admin/{tool.area}/{tool.slug}"
        verb, fields = (
            ("GET", typed(tool)) if tool.area == "design" else ("POST", {**typed(tool), "csrf": visitor.csrf})
        )
        over_result = {form[1]: form for form in send(target, visitor, verb, address, fields).forms}
        for _ in range(scaled(3, 25)):
            send_changed(target, visitor, verb, address, fields, draw)
        for form in over_result.values():
            for _ in range(scaled(1, 6) if "plan" in form[2] else 0):
                send_changed(target, visitor, *form, draw)
    counts = target.assert_sound(f"Changed forms of tools on {target.store}")
    assert counts[200] > counts.total() / 10, "too few got past the checks"


@pytest.mark.parametrize("role", ["statistician", "edc", "admin"])
def test_every_form_and_address_that_a_role_can_reach(target, role):
    draw, records = random.Random(f"{SEED} {target.store} {role}"), Records(target)
    trials = [records.trial("scheme"), *(f"trials/{name}" for name in draw.sample(sorted(DEMOS), scaled(1, 3)))]
    visitor = visitor_of(target, role, *(trials if role != "admin" else []), name=f"visiting-{role}")
    waiting, seen, forms = ["/admin/"], set(), {}
    while waiting:
        address = waiting.pop(0)
        # One of each kind of page, but each trial's own.
        kind = re.sub(r"=[^&]*|(?<=accounts/)(?!visiting)[^/]+|(?<=looks/)\d+", "", address)
        if kind in seen or re.match(r"/admin/(design|analysis)/|.*/looks/.*format=", address):
            continue
        seen.add(kind)
        page = send(target, visitor, "GET", address, {})
        waiting += page.links
        forms |= {
            (kind, form[1], *form[2], form[2].get("action")): form for form in page.forms if "sign-out" not in form[1]
        }
        for _ in range(scaled(1, 4)):
            send_changed(target, visitor, "GET", address, {}, draw)
    for verb, address, fields in forms.values():
        needed = {"reason": "A reason", "secret": target.token(role, name=f"visiting-{role}")}
        fields = {name: value or needed.get(name, "") for name, value in fields.items()}
        for _ in range(scaled(1, 8)):
            send_changed(target, visitor, verb, address, fields, draw)
    assert len(seen) > 3 and len(forms) > 3
    target.assert_sound(f"{len(seen)} pages and {len(forms)} forms of the {role} role on {target.store}")
