"""The snapshots that this release is held to."""

from tests.compatibility import api, command_line, library
from tests.compatibility.promises import FOLDER, Snapshot

SNAPSHOTS = (
    Snapshot(FOLDER / "api.txt", api.lines),
    Snapshot(FOLDER / "command_line.txt", command_line.lines),
    Snapshot(FOLDER / "engine.txt", library.lines),
)
