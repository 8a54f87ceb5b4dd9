"""``gsdfdicom density``."""

import click


@click.command("density", context_settings={"show_default": True})
@click.option("--dmin", default=0.2, metavar="D", help="Density of the highest P-Value.")
@click.option("--dmax", default=3.0, metavar="D", help="Density of P-Value 0.")
@click.option("--l0", default=2000.0, metavar="L", help="Illumination in cd/m2; paper: 150.")
@click.option("--la", default=10.0, metavar="L", help="Reflected ambient light in cd/m2; paper: 0.")
@click.option("--bits", default=8, metavar="N", help="Bits of a P-Value.")
def command(dmin: float, dmax: float, l0: float, la: float, bits: int) -> None:
    """List the optical density of each P-Value, as CSV."""
    from gsdfdicom.gsdf import density_table

    rows = (f"{p},{d:.6f}" for p, d in enumerate(density_table(dmin, dmax, l0, la, bits)))
    click.echo("\n".join(["p_value,optical_density", *rows]))
