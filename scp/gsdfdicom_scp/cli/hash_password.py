"""``gsdfdicom hash-password``."""

import sys

import click

from gsdfdicom.errors import InputError


@click.command("hash-password")
def command() -> None:
    """Hash a password for the web console, and print the value of console.password_hash.

    It asks twice at a terminal; otherwise it reads one line from standard input.
    """
    from gsdfdicom_scp.console.password import hashed

    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        try:
            password = sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError("standard input: the password is not UTF-8 text") from None
    click.echo(hashed(password))
