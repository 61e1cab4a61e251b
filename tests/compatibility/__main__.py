"""`make snapshots`: adds what is new to the snapshots and the kept databases, and refuses to drop anything."""

import argparse
import shutil

from tests.compatibility import api, databases
from tests.compatibility.keeping import keep
from tests.compatibility.promises import update
from tests.compatibility.surfaces import SNAPSHOTS

parser = argparse.ArgumentParser(prog="python -m tests.compatibility", description=__doc__)
parser.add_argument(
    "--afresh",
    action="append",
    default=[],
    choices=["snapshots", "databases"],
    help="forget what was promised, which is right only before the first release",
)
afresh = parser.parse_args().afresh

if "snapshots" in afresh:
    for path in (api.IMAGE, *(snapshot.path for snapshot in SNAPSHOTS)):
        path.unlink(missing_ok=True)
update(SNAPSHOTS, () if "snapshots" in afresh else api.buf_breaks(api.image()))
api.write_image()

if "databases" in afresh:
    shutil.rmtree(databases.FOLDER, ignore_errors=True)
if databases.uncovered(databases.all_kept()):
    keep(databases.FOLDER)
    print(f"Kept a new database: {databases.all_kept()[-1].folder}")
