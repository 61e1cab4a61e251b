"""The command line's promises: commands, flags, arguments, choices, defaults, and the names of settings."""

import click

from stagewise.service import settings
from stagewise.service.cli import main
from tests.compatibility.promises import REQUIRED


def lines():
    yield from (f"setting {name}: read" for name in settings.NAMES)
    yield from of_command("stagewise", main)


def of_command(name, command):
    context = click.Context(command)
    yield f"{name}: command"
    place = 0
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            place += 1
            spellings = [f"argument {place}"]
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        for spelling in spellings:
            yield f"{name} / {spelling}: {_shape(parameter)}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"{name} / {spelling}={parameter.type.normalize_choice(choice, context)}: choice"
    for child in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from of_command(f"{name} {child}", command.get_command(context, child))


def _shape(parameter):
    if getattr(parameter, "is_flag", False):
        return "flag"
    default = parameter.to_info_dict()["default"]
    count = "repeated" if parameter.multiple or parameter.nargs == -1 else f"{parameter.nargs} value"
    need = REQUIRED if parameter.required else "optional" if default is None else f"default {default}"
    return f"{count}, {parameter.type.name}, {need}"
