"""docs/licences.md is current. If not, `make licences` mends it."""

import re
from contextlib import suppress
from importlib import metadata

from tests.licences import listing


def test_the_page_lists_every_dependency_at_its_pinned_version():
    pins = listing.pins()
    listed = {name: version for name, version, _ in listing.listed_rows()}
    assert listed == {name: pins.get(name) for name in listing.dependencies()}, "Run `make licences`."


def test_the_licences_are_those_installed():
    checked = 0
    for name, version, terms in listing.listed_rows():
        with suppress(metadata.PackageNotFoundError):
            if metadata.version(name) == version:
                assert listing.licence(name) == terms, name
                checked += 1
    assert checked


def test_the_page_follows_its_template_and_sets_copyleft_apart():
    text = listing.PAGE.read_text()
    assert text == listing.page(listing.listed_rows()), "Run `make licences`."
    assert "| psycopg |" in text.partition("## Other packages")[0]


def test_each_bundle_belongs_to_a_dependency():
    rows = listing.PAGE.read_text().partition("## Bundled")[2].partition("|---|---|---|")[2]
    named = {name for cell in re.findall(r"^\| (.+?) \|", rows, re.MULTILINE) for name in cell.split(", ")}
    assert named and named <= {"stagewise", *listing.dependencies()}
