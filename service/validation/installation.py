"""What was qualified: the software's versions and digests, and the machine."""

import hashlib
import platform
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numba
from llvmlite import binding as llvm

from stagewise import engine
from stagewise.service.validation import catalogue

_LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba",
    "llvmlite": "llvmlite",
    "protobuf": "google.protobuf",
}


@dataclass(frozen=True, kw_only=True)
class Installation:
    versions: dict[str, str]
    engine_digest: str
    cases_digest: str
    platform: str
    processor: str


def describe() -> Installation:
    libraries = {name: import_module(module).__version__ for name, module in _LIBRARIES.items()}
    target = getattr(numba.config, "CPU_NAME", None) or llvm.get_host_cpu_name()
    return Installation(
        versions={"stagewise": engine.VERSION, "python": platform.python_version(), **libraries},
        engine_digest=digest(Path(engine.__file__).parent, "*.py"),
        cases_digest=digest(catalogue.FOLDER, "*.json"),
        platform=platform.platform(),
        processor=f"{_processor_model()}, compiled for {target}",
    )


def digest(folder: Path, pattern: str) -> str:
    """The SHA-256 of what `sha256sum` prints for the files in order, so that anyone can check it without us."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob(pattern))
    listing = "".join(f"{hashlib.sha256((folder / name).read_bytes()).hexdigest()}  ./{name}\n" for name in names)
    return hashlib.sha256(listing.encode()).hexdigest()


def _processor_model() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
