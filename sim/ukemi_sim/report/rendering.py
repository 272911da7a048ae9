"""Filling in a page's template."""

from pathlib import Path
from typing import Any

import jinja2

from ukemi_core.errors import InputError
from ukemi_core.files import check_writable, explained

_ASSETS = Path(__file__).parent / "assets"


def check_page_path(path: Path, chosen: bool) -> None:
    """Make sure that writing a page would destroy nothing else.

    Args:
        path: Where the page is to go. It must be free, or a page.
        chosen: Whether the user named the path. If not, only a page that Ukemi wrote may be replaced.

    Raises:
        InputError: The path cannot be written, or holds something that must stay.
    """
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} exists and is not a page, so it is left alone. Choose another path.")
    check_writable(path)
    if path.is_file() and not chosen:
        with explained("read", path), path.open("rb") as file:
            if b"<title>Ukemi: " not in file.read(1000):
                raise InputError(f"{path} exists and is not Ukemi's page, so it is left alone. Name one with --out.")


def render(template: str, content: dict[str, Any], folder: Path = _ASSETS) -> str:
    """Fill in a template.

    Args:
        template: The name of a file in `folder`.
        content: The template's variables. Its scripts get them too, as `data`. All of it is escaped.
        folder: Of the template. What it includes may also be among the report's assets.

    Returns:
        The page's HTML.
    """
    loader = jinja2.FileSystemLoader([folder, _ASSETS])
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(content, data=content)
