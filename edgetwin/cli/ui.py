"""`edgetwin ui`."""

from typing import Annotated

from typer import Option


def ui(
    port: Annotated[int, Option(min=1, max=65535, metavar="N", help="The port on 127.0.0.1.")] = 5000,
    browser: Annotated[bool, Option(help="Open a browser.")] = True,
) -> None:
    """Browse the runs in MLflow."""
    from edgetwin.pipeline.records.ui import serve

    serve(port, browser)
