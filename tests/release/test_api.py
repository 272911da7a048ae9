"""Each package's `api` holds what the manual's Python reference shows, and all of that is documented."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

PAGES = Path(__file__).parents[2] / "docs" / "reference" / "python"
PACKAGES = "core", "control", "sim", "firmware", "calibration", "ros"


def exported(package):
    api = importlib.import_module(f"ukemi_{package}.api")
    return {name: getattr(api, name) for name in api.__all__}


def functions_of(package):
    """Yield the name and the function of each exported function, and of each public method of an exported class."""
    for name, value in exported(package).items():
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value):
            for member in vars(value):
                if not member.startswith("_") and inspect.isroutine(getattr(value, member, None)):
                    yield f"{name}.{member}", getattr(value, member)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_reference_and_the_api_hold_the_same_names(package):
    shown = set()
    for path in re.findall(r"^::: (\S+)", (PAGES / f"{package}.md").read_text(), re.MULTILINE):
        module, _, name = re.sub(r"(\.[A-Z]\w+)\.\w+$", r"\1", path).rpartition(".")
        if not module.startswith("ukemi_sim.virtual"):  # Nothing may import the virtual robot.
            shown.add(id(pkgutil.resolve_name(f"{module}:{name}")))
    assert shown == {id(value) for value in exported(package).values()}


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_function_of_several_parameters_documents_each(package):
    undocumented = []
    for name, function in functions_of(package):
        parameters = [parameter for parameter in inspect.signature(function).parameters if parameter != "self"]
        docstring = inspect.getdoc(function) or ""
        missing = [parameter for parameter in parameters if not re.search(rf"^ +\**{parameter}: ", docstring, re.M)]
        if function.__module__.startswith("ukemi_") and (not docstring or (len(parameters) > 1 and missing)):
            undocumented.append(name)
    assert not undocumented
