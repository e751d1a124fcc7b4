"""`python -m manual`. MkDocs builds the site itself, with the hooks in `manual.site`."""

from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
Names = Annotated[list[str] | None, typer.Argument(help="Only these; by default, all.")]


@app.command()
def reference() -> None:
    """Rewrite the pages in docs/reference/ from the code."""
    from manual.reference.pages import write_pages

    write_pages()


@app.command()
def undescribed() -> None:
    """List the scenario keys that have no description in the code."""
    from manual.reference.keys import undescribed_keys

    print(*undescribed_keys(), sep="\n")


@app.command()
def guides(names: Names = None) -> None:
    """Run the guides' commands and code, each guide in an empty folder."""
    from manual.guides import follow_all

    raise typer.Exit(0 if follow_all(names or []) else 1)


@app.command()
def pictures(
    names: Names = None,
    reuse: Annotated[bool, typer.Option(help="Keep the reports in build/pictures.")] = False,
) -> None:
    """Redraw docs/pictures/ from synthetic data. It needs Chromium."""
    from manual.pictures import redraw

    redraw(names or [], reuse)


app()
