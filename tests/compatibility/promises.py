"""Snapshots of what callers rely on, as one sorted line for each promise. A line may be added, and never removed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).with_name("snapshots")
# Ends the line of an argument that callers must give.
REQUIRED = "required"


@dataclass(frozen=True)
class Snapshot:
    """A line is `NAME: what is promised`, and an argument's name is `OWNER / ARGUMENT`."""

    path: Path
    current: Callable[[], Iterable[str]]

    def __str__(self):
        return self.path.stem

    def kept(self):
        return set(self.path.read_text(encoding="utf-8").splitlines()) if self.path.exists() else set()

    def additions(self):
        return sorted(set(self.current()) - self.kept())

    def breaks(self):
        return breaks(self.kept(), set(self.current()))

    def write(self):
        self.path.write_text("".join(f"{line}\n" for line in sorted(set(self.current()))), encoding="utf-8")


def breaks(kept, current):
    """What would fail a caller: a promise gone or changed, or a new demand by something that they already call."""
    names = {line.partition(": ")[0] for line in kept}
    demands = [
        line
        for line in sorted(current - kept)
        if line.endswith(REQUIRED) and line.partition(" / ")[0] in names and line.partition(": ")[0] not in names
    ]
    return [*(f"Removed or changed: {line}" for line in sorted(kept - current)), *(f"New: {line}" for line in demands)]


def update(snapshots, other_breaks=()):
    if broken := [*(line for snapshot in snapshots for line in snapshot.breaks()), *other_breaks]:
        raise SystemExit("\n".join(["Nothing was written, as these changes would break callers:", *broken]))
    for snapshot in snapshots:
        print(f"{snapshot}: {len(snapshot.additions())} added")
        snapshot.write()
