"""``gsdfdicom demo``."""

from pathlib import Path

import click


@click.command("demo")
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    default="gsdfdicom-demo",
    show_default=True,
    metavar="DIR",
    help="Where the film and the spool go.",
)
def command(data: Path) -> None:
    """Print a test film to a temporary server, and check its densities."""
    from gsdfdicom.errors import GsdfError
    from gsdfdicom_scp.demonstration import TOLERANCE_OD, demonstrate

    result = demonstrate(data)
    click.echo(f"Printed a test film over DICOM to FILM@127.0.0.1:{result.port}.\n")
    click.echo("P-Value  target OD  film OD")
    for step in (*result.steps[:-1:4], result.steps[-1]):
        click.echo(f"{step.p_value:7}  {step.target_od:9.3f}  {step.film_od:7.3f}")
    worst = max(abs(step.film_od - step.target_od) for step in result.steps)
    click.echo(f"\nLargest error of the {len(result.steps)} steps: {worst:.4f} OD")
    click.echo(f"The film: {result.pdf}")
    if worst > TOLERANCE_OD:
        raise GsdfError(f"the film is more than {TOLERANCE_OD} OD off the GSDF")
