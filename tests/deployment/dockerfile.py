"""Reading deploy/Dockerfile and .dockerignore, as far as they use Docker's syntax."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def instructions():
    """Each instruction's keyword and the rest of its line."""
    lines = [line for line in (DEPLOY / "Dockerfile").read_text().splitlines() if not line.lstrip().startswith("#")]
    return [tuple(line.split(maxsplit=1)) for line in "\n".join(lines).replace("\\\n", "").splitlines() if line]


def in_context(name):
    """Whether a build sees this file. The last pattern that matches it, or a folder above it, decides."""
    included = True
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        if line and not line.startswith("#"):
            pattern = re.escape(line.removeprefix("!")).replace(r"\*\*/", "(.+/)?").replace(r"\*", "[^/]*")
            if re.fullmatch(f"{pattern}(/.*)?", name):
                included = line.startswith("!")
    return included


def context_files():
    tops = [path for path in ROOT.iterdir() if path.name not in (".git", ".venv")]
    files = [file for top in tops for file in (top, *top.rglob("*")) if file.is_file()]
    return [name for file in files if in_context(name := file.relative_to(ROOT).as_posix())]
