"""`stagewise replay`."""

import click

from stagewise.engine import VERSION
from stagewise.service.api.registry import all_rpcs
from stagewise.service.audit import replay as replaying
from stagewise.service.audit.recorder import scope
from stagewise.service.cli.environment import OPERATOR, explained
from stagewise.service.settings import Settings
from stagewise.storage import audit, trials
from stagewise.storage.existing import existing


@click.command()
@click.option("--trial", "trial_id", metavar="ID", help="Only this trial. Default: every trial.")
@click.option("--show-closed", is_flag=True, help="Print the fields and values that differ. They are closed data.")
def replay(trial_id: str | None, show_closed: bool) -> None:
    """Compute each look again from its stored data, and compare it with its stored result. Exits 1 on a difference."""
    all_rpcs()  # registers the families
    count = faults = 0
    with explained(), existing(Settings.from_environment().database_url) as database:
        with database.read() as connection:
            known = trials.ids(connection)
        if trial_id is not None and trial_id not in known:
            raise click.BadParameter(f"there is no trial {trial_id}", param_hint="--trial")
        for trial in [trial_id] if trial_id else known:
            if show_closed:
                with database.write(scope(trial)) as connection:
                    audit.add(connection, OPERATOR, "closed.read", "replay", trial)
            for look in replaying.replay(database, trial):
                count, faults = count + 1, faults + bool(look.failure or _changes(look))
                click.echo(f"Trial {trial}{f', look {look.number}' if look.number else ''}: {_summary(look)}.")
                for path, stored, computed in look.differences if show_closed else ():
                    click.echo(f"  {path}: stored {stored!r}, computed {computed!r}")
    if faults:
        raise click.ClickException(f"{faults} of {count} looks did not replay as stored.")
    click.echo(f"Looks replayed: {count}. None differs.")


def _changes(look: replaying.Replayed) -> list[replaying.Difference]:
    """A later engine may add to a result, which changes nothing that the committee saw."""
    if look.engine_version == VERSION:
        return look.differences
    return [item for item in look.differences if item.stored is not None or not item.path.startswith("closed.")]


def _summary(look: replaying.Replayed) -> str:
    if look.failure:
        return f"cannot be computed from what is stored ({look.failure})"
    if not look.differences:
        return "the same"
    if not _changes(look):
        return f"the same, but engine {VERSION} gives fields that engine {look.engine_version} did not store"
    what = "recommendation" if any(item.path == "recommendation" for item in look.differences) else "result"
    return f"the {what} differs (stored by engine {look.engine_version}, computed by {VERSION})"
