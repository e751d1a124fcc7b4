"""Subcommands, one Typer `app` a module. Heavy imports stay inside them, so help is quick."""
