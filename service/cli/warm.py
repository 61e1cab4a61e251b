"""`stagewise warm`."""

import click

from stagewise.engine import kernels
from stagewise.service.warming import Warming


@click.command()
def warm() -> None:
    """Compile the kernels into their cache, so that no start or first call has to."""
    root = kernels.configured_root()
    if not kernels.is_warm(root) and not kernels.is_writable(root):
        raise click.ClickException(f"STAGEWISE_KERNEL_CACHE must be a folder that this user can write, not {root}")
    warming = Warming()
    try:
        if not warming.wait():
            raise click.ClickException("The kernels failed to compile.")
    finally:
        warming.stop()
