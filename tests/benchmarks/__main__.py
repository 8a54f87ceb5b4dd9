"""``python -m tests.benchmarks [ROW]...``"""

import os
import platform
import sys
import tempfile
from pathlib import Path

import click
import psutil
import pytest

from tests.benchmarks.images import Sizes
from tests.benchmarks.rows import HEADING, ROWS


def _file_system(folder):
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype


def report(names, folder, sizes, pairs=None):
    """Print each row as it is measured. Returns whether every target held."""
    click.echo(f"{'':22}{HEADING}")
    all_hold = True
    for name in names:
        with tempfile.TemporaryDirectory(prefix="gsdfdicom-bench-", dir=folder) as scratch:
            try:
                text, holds = ROWS[name].run(Path(scratch), sizes, pairs)
            except pytest.skip.Exception as missing:
                text, holds = f"skipped: {missing}", True
        click.echo(f"{name:22}{text}")
        all_hold &= holds
    return all_hold


@click.command(epilog=f"Rows: {', '.join(ROWS)}.")
@click.argument("rows", nargs=-1)
@click.option("--pairs", type=click.IntRange(1), help="In place of each row's own number.")
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    default="/var/tmp",
    show_default=True,
    help="On the disk to measure; it needs 8 GB.",
)
def main(rows, pairs, folder):
    """Measure the rows that start with any of ROWS, or all. Exits 1 if a target is missed."""
    if sys.platform != "linux":
        raise click.UsageError("the benchmarks read memory from Linux's /proc")
    for start in rows:
        if not any(name.startswith(start) for name in ROWS):
            raise click.UsageError(f"no row starts with {start!r}: there are {', '.join(ROWS)}")
    if (file_system := _file_system(folder)) in ("tmpfs", "ramfs"):
        raise click.UsageError(f"{folder} is in memory, where a sync is free: give --folder")
    click.echo(
        f"{os.cpu_count()} cores, {platform.machine()}, {file_system}, "
        f"Python {platform.python_version()}, load average {os.getloadavg()[0]:.2f}"
    )
    names = [name for name in ROWS if name.startswith(rows or "")]
    sys.exit(0 if report(names, folder, Sizes(), pairs) else 1)


if __name__ == "__main__":
    main()
