"""The decorator that compiles every numba kernel, and the cache that spares a restart from compiling again."""

import atexit
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import caching, registry

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINE = Path(__file__).parent
_IMPORT = re.compile(r"^from stagewise\.engine((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
# The x86-64 psABI's levels 2 and 3, by LLVM's names.
_X86_64_V3 = (
    *("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
    *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
)


def kernel(function: Function) -> Function:
    """Compile on first use, releasing the GIL. Division by zero gives infinity or NaN, as in numpy."""
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. It skips reference counting, which dominates small calls that pass arrays."""
    return _compiled(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """An inner kernel that may reorder sums and fuse products, which lets a reduction use vector instructions."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract"})


def _compiled(function: Function, **options: object) -> Function:
    _choose_processor()
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


@functools.cache
def _choose_processor() -> None:
    """numba has one target for the process, and fixes it at the first decoration."""
    if os.environ.get("STAGEWISE_KERNEL_TARGET") == "portable" and "NUMBA_CPU_NAME" not in os.environ:
        features: Mapping[str, bool] = {}
        with suppress(RuntimeError):  # LLVM cannot list them on every platform
            features = llvm.get_host_cpu_features()
        os.environ.update(NUMBA_CPU_NAME=portable_processor(features), NUMBA_CPU_FEATURES="")
        cast(Any, numba.config).reload_config()


def portable_processor(features: Mapping[str, bool]) -> str:
    """A common target that a processor with these features can run. Code for another target is never loaded."""
    return "x86-64-v3" if all(features.get(name) for name in _X86_64_V3) else "generic"


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """Places a kernel by its source alone. numba's own locators add its path, and pass over a read-only folder."""

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        locator = cls(function, file)
        locator._cache_path = str(cache_root() / _source_key(Path(file), function.__module__))
        return locator


class _Entries(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Entries

    def save_overload(self, signature: object, result: object) -> None:
        # A full disk or a read-only cache costs only the saving: the kernel stays in memory.
        with suppress(OSError), open(cache_root() / "lock", "w") as lock:
            if sys.platform != "win32":
                import fcntl

                # Two processes that save one kernel for different argument types could each index the other's code.
                fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(signature, result)


def configured_root() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("STAGEWISE_KERNEL_CACHE") or Path(user_cache, "stagewise", "kernels"))


@functools.cache
def cache_root() -> Path:
    """The configured folder, unless it neither holds this installation's kernels nor can take them."""
    root = configured_root()
    if not is_writable(root) and not is_warm(root):
        with suppress(OSError):
            # Cache entries are pickles, so a predictable name in a shared directory would not be safe.
            root = Path(tempfile.mkdtemp(prefix="stagewise-kernels-"))
            atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def is_writable(root: Path) -> bool:
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return False
    return True


def is_warm(root: Path) -> bool:
    return os.path.exists(root / _warm_marker())


def mark_warm(root: Path) -> None:
    with suppress(OSError):
        (root / _warm_marker()).touch()


@functools.cache
def _warm_marker() -> str:
    """Changes whenever any cached kernel could be out of date, but not with the files' place or times."""
    _choose_processor()
    sources = b"".join(path.read_bytes() for path in sorted(_ENGINE.rglob("*.py")))
    target = registry.cpu_target.target_context.codegen().magic_tuple()
    return "warm-" + hashlib.sha256(sources + repr((target, numba.__version__, sys.version)).encode()).hexdigest()[:16]


@functools.cache
def _source_key(file: Path, module: str) -> str:
    """A digest of a module and all that it imports from the engine: numba itself watches only the kernel's file."""
    sources: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in sources or not path.is_file():
            continue
        sources[path] = path.read_bytes()
        for package, names in _IMPORT.findall(sources[path].decode()):
            parent = _ENGINE.joinpath(*package.split("."))
            waiting += [parent.with_suffix(".py"), *(parent / f"{name}.py" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(module.encode() + b"".join(sorted(sources.values()))).hexdigest()[:16]
