"""Many runs at once."""

import click

COMMANDS: list[click.Command] = []
