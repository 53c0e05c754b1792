"""Asking a run why, and seeing it."""

import click

COMMANDS: list[click.Command] = []
