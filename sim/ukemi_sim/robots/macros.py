"""Expanding a xacro file. `xacro_process` does the work, so that a macro without end can be stopped."""

import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, parse_xml

MAX_SECONDS = 20


def has_macros(path: Path, root: Element) -> bool:
    """Tell whether a model's file, whose parsed XML is `root`, is written for xacro."""
    if path.suffix.lower() == ".xacro":
        return True
    values = "".join(value for element in root.iter() for value in element.attrib.values())
    return "${" in values or "$(arg " in values or any(element.tag.startswith("xacro:") for element in root.iter())


def expand_macros(
    path: Path, packages: Mapping[str, PathLike], arguments: Mapping[str, str], notes: list[str]
) -> Element:
    """Expand a xacro file.

    Args:
        path: The file.
        packages: The folders of packages that are not found otherwise, by name.
        arguments: The values of its `$(arg NAME)`, by name.
        notes: Receives xacro's warnings.

    Returns:
        The root of the plain model. A package that was not found is left in it as `package://NAME`.

    Raises:
        InputError: xacro refuses the file, something that it includes is missing, or it takes over `MAX_SECONDS`.
    """
    folders = {name: str(folder) for name, folder in packages.items()}
    request = json.dumps({"path": str(path), "packages": folders, "arguments": dict(arguments)})
    command = [sys.executable, "-P", "-m", "ukemi_sim.robots.xacro_process"]
    try:
        done = subprocess.run(command, input=request, capture_output=True, text=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path} is not expanded within the limit of {MAX_SECONDS} s. Check its macros.") from None
    if done.returncode:
        raise InputError(f"xacro failed on {path}: {done.stderr.strip()[-300:]}")
    answer = json.loads(done.stdout)
    if "error" in answer:
        raise InputError(f"xacro cannot expand {path}: {answer['error']}")
    notes += answer["notes"]
    return parse_xml(answer["xml"], f"The expansion of {path}")
