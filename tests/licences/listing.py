"""The run-time dependencies and their licences, from installed metadata."""

import re
import tomllib
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from string import Template

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/licences.md"
COPYLEFT = re.compile(r"GPL|MPL|EPL|CDDL|EUPL")

# The image's, so that the list is the same wherever it is made.
_PLATFORM = {
    "os_name": "posix",
    "sys_platform": "linux",
    "platform_system": "Linux",
    "platform_machine": "x86_64",
    "python_version": "3.11",
    "python_full_version": "3.11.0",
    "implementation_name": "cpython",
    "platform_python_implementation": "CPython",
}
# Read from the licence files of packages whose metadata gives no SPDX expression.
_FROM_FILES = {
    "aiosignal": "Apache-2.0",
    "blinker": "MIT",
    "defusedxml": "PSF-2.0",
    "itsdangerous": "BSD-3-Clause",
    "jinja2": "BSD-3-Clause",
    "numba": "BSD-2-Clause",
    "pypdfium2": "Apache-2.0 OR BSD-3-Clause",
    "reportlab": "BSD-3-Clause",
    "scipy": "BSD-3-Clause",
}
_IDENTIFIER = r"(MIT|[A-Za-z]+-\d[\w.-]*)"
_SPDX = re.compile(rf"{_IDENTIFIER}( (AND|OR) {_IDENTIFIER})*")


def pins():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    return {
        canonicalize_name(name): version for name, _, version in (line.partition("==") for line in lines) if version
    }


def dependencies():
    """The names of those in pyproject.toml, and of all that they pull in."""
    waiting = _needed(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"], "")
    seen = set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        for extra in {"", *requirement.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                with suppress(metadata.PackageNotFoundError):  # needed only on the image's platform
                    waiting += _needed(metadata.requires(name) or (), extra)
    return sorted({name for name, _ in seen})


def _needed(lines, extra):
    requirements = map(Requirement, lines)
    return [item for item in requirements if not item.marker or item.marker.evaluate({**_PLATFORM, "extra": extra})]


def licence(name):
    fields = metadata.metadata(name)
    text = fields.get("License") or ""
    found = fields.get("License-Expression") or (text if _SPDX.fullmatch(text) else _FROM_FILES.get(name))
    if not found:
        raise SystemExit(f"{name} gives no SPDX licence. Read its licence file, and add it to _FROM_FILES.")
    return found


def installed_rows():
    return [(name, metadata.version(name), licence(name)) for name in dependencies()]


def page(rows):
    def table(chosen):
        return "\n".join(f"| {name} | {version} | {terms} |" for name, version, terms in chosen)

    template = Template(Path(__file__).with_name("page.md").read_text())
    return template.substitute(
        copyleft=table(row for row in rows if COPYLEFT.search(row[2])),
        permissive=table(row for row in rows if not COPYLEFT.search(row[2])),
    )


def listed_rows():
    return sorted(re.findall(r"^\| ([a-z0-9-]+) \| (\d\S*) \| (.+) \|$", PAGE.read_text(), re.MULTILINE))
