"""The `stagewise` command."""

import importlib

import click

_COMMANDS = ("serve", "account", "token", "backup", "restore", "audit", "replay", "validate", "warm", "call", "inspect")


class _Commands(click.Group):
    """Each command is the module of its name, imported only when it runs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name)
        return command


def _show_version(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from stagewise.engine import VERSION  # Slow to load, and not every command needs it.

        click.echo(f"stagewise, version {VERSION}")
        context.exit()


@click.group(cls=_Commands)
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_show_version, help="Show the version."
)
def main() -> None:
    """Design, monitor and analyse sequential clinical trials. Settings are STAGEWISE_* environment variables."""
