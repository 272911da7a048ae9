"""Reading the part of ROS 2's XML launch format that `TAGS` lists. All else is refused by name."""

import json
import math
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from ruamel.yaml import YAML, YAMLError

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, read_text

SHIPPED = Path(__file__).parent.parent / "launch_files"
MAX_DEPTH = 20
_FOR_ROS2_LAUNCH = "exit_code.launch.py"
"""The shipped files include it to give `ros2 launch` an exit code, which the supervisor has anyway."""

_ACTIONS = ("arg", "let", "set_env", "group", "include", "node")
_CONDITIONS = ("if", "unless")
_PROCESS = ("output", "on_exit", "respawn", "respawn_delay", "sigterm_timeout")
TAGS: dict[str, tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]] = {
    "launch": ((), ("version",), _ACTIONS),
    "arg": (("name",), ("default", "value", "description"), ("choice",)),
    "choice": (("value",), (), ()),
    "let": (("name", "value"), _CONDITIONS, ()),
    "set_env": (("name", "value"), _CONDITIONS, ()),
    "group": ((), _CONDITIONS, _ACTIONS),
    "include": (("file",), _CONDITIONS, ("arg",)),
    "node": (("pkg", "exec"), ("name", "namespace", *_PROCESS, *_CONDITIONS), ("param", "remap")),
    "param": ((), ("name", "value", "type", "from"), ()),
    "remap": (("from", "to"), (), ()),
}
"""For each tag: the attributes that it needs, those that it may have, and the tags that may stand in it."""

_INNERMOST = re.compile(r"\$\(([^()]*)\)")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True, kw_only=True)
class NodeProcess:
    """How to start one node, and what its end means."""

    name: str
    command: list[str]
    environment: dict[str, str]
    ends_all: bool = False
    respawn_delay: float | None = None
    """[s], or None if it is not started again."""
    patience: float = 5.0
    """From SIGINT to SIGTERM [s]."""


@dataclass
class Launch:
    """What a launch file asks for."""

    nodes: list[NodeProcess] = field(default_factory=list)
    arguments: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Default and description by name, of the included files too."""


def read_launch(file: PathLike, arguments: Mapping[str, str], only_arguments: bool = False) -> Launch:
    """Read a launch file and all that it includes. Nothing is started.

    Args:
        file: The launch file, or the name of a shipped one.
        arguments: Values for its arguments, by name.
        only_arguments: Whether only to list its arguments. None is then required, and no node is looked for.

    Returns:
        How to start each node, and the arguments that the files declare.

    Raises:
        InputError: A file cannot be read or has an unsupported tag, an argument is unknown or missing, or a node's
            executable is not found.
    """
    path = _find_launch_file(file)
    reader = _Reader(only_arguments)
    reader.read(path, _Scope(dict(arguments), dict(os.environ)), 0)
    if strangers := set(arguments) - set(reader.launch.arguments):
        raise unknown(f"argument of {path.name}", min(strangers), reader.launch.arguments)
    return reader.launch


def _find_launch_file(file: PathLike) -> Path:
    """Return the file that a path or a shipped name means. Only a launch file of the same name hides a shipped one."""
    shipped = {path.name: path for path in SHIPPED.glob("*.launch.xml")}
    path = Path(file)
    namesake = shipped.get(str(file)) or shipped.get(f"{file}.launch.xml")
    if namesake and not _looks_like_launch_file(path):
        return namesake
    if path.is_dir():
        raise InputError(f"{file} is a folder. Name a launch file, or a shipped one: {', '.join(sorted(shipped))}.")
    if not path.exists():
        raise unknown("launch file", str(file), [*shipped, "the path of one"])
    return path


def _looks_like_launch_file(path: Path) -> bool:
    """Go by the suffix or else by the root tag, so that a slip in a user's own file is still reported."""
    if not path.is_file():
        return False
    if path.suffix == ".xml":
        return True
    try:
        return "<launch" in read_text(path)
    except InputError:
        return False


@dataclass
class _Scope:
    variables: dict[str, str]
    environment: dict[str, str]


class _Reader:
    def __init__(self, only_arguments: bool) -> None:
        self.launch = Launch()
        self._only_arguments = only_arguments
        self._path = Path()

    def read(self, path: Path, scope: _Scope, depth: int) -> None:
        text = read_text(path)
        outer = self._path
        self._path = path
        if "<!DOCTYPE" in text:
            raise self._error("it has a DOCTYPE, which launch files do not use")
        try:
            root = fromstring(text.lstrip())
        except ParseError as error:
            raise self._error(f"it is not valid XML ({error}). `ukemi launch` reads no Python or YAML") from None
        self._check(root, ("launch",), depth)
        self._run(root, scope, depth)
        self._path = outer

    def _check(self, element: Element, allowed: tuple[str, ...], depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(f"tags and includes are nested more than {MAX_DEPTH} deep")
        if element.tag not in allowed:
            known = ", ".join(f"<{tag}>" for tag in allowed) or "no tag"
            raise self._error(f"`ukemi launch` does not know the tag <{element.tag}> here, only {known}")
        needed, optional, children = TAGS[element.tag]
        if strangers := set(element.keys()) - {*needed, *optional}:
            raise self._error(f"`ukemi launch` does not know the attribute {min(strangers)!r} of <{element.tag}>")
        self._need(element, *needed)
        for child in element:
            self._check(child, children, depth + 1)

    def _run(self, parent: Element, scope: _Scope, depth: int) -> None:
        for element in parent:
            listed = self._only_arguments and element.tag != "let"  # Every branch's arguments are listed.
            if not listed and not self._applies(element, scope):
                continue
            if element.tag == "arg":
                self._declare(element, scope)
            elif element.tag in ("let", "set_env"):
                target = scope.variables if element.tag == "let" else scope.environment
                target[self._text(element, "name", scope)] = self._text(element, "value", scope)
            elif element.tag == "group":
                self._run(element, _Scope(dict(scope.variables), dict(scope.environment)), depth + 1)
            elif element.tag == "include":
                path = Path(self._text(element, "file", scope))
                for argument in element:  # As in ROS 2, an include shares the scope that it stands in.
                    self._need(argument, "value")
                    scope.variables[self._text(argument, "name", scope)] = self._text(argument, "value", scope)
                if path.name != _FOR_ROS2_LAUNCH:
                    self.read(path, scope, depth + 1)
            elif not self._only_arguments:
                self.launch.nodes.append(self._node(element, scope))

    def _declare(self, element: Element, scope: _Scope) -> None:
        name = element.attrib["name"]
        if "value" in element.attrib:
            raise self._error(f"the argument {name} has a value; give it a default, or use <let>")
        if name not in scope.variables:
            if "default" not in element.attrib and not self._only_arguments:
                raise InputError(f"{self._path.name} needs the argument {name}:=... {element.get('description', '')}")
            scope.variables[name] = self._text(element, "default", scope)
        choices = [self._text(choice, "value", scope) for choice in element]
        if choices and scope.variables[name] not in choices and not self._only_arguments:
            raise unknown(f"choice for {name}", scope.variables[name], choices)
        default = scope.variables[name] if "default" in element.attrib else "(required)"
        self.launch.arguments.setdefault(name, (default, element.get("description", "")))

    def _node(self, element: Element, scope: _Scope) -> NodeProcess:
        given = {key: self._text(element, key, scope) for key in element.attrib}
        command = [*_executable(given["pkg"], given["exec"], scope.environment), "--ros-args"]
        name = given.get("name", "")
        namespace = given.get("namespace", "").strip("/")
        parts = [name] if name else []
        if namespace:
            parts += namespace.split("/")
        for part in parts:
            if not _NAME.fullmatch(part):
                raise InputError(
                    f"{part!r} cannot name a node or a namespace. Use letters, digits and _, but no digit first."
                )
        if name:
            command += ["-r", f"__node:={name}"]
        if namespace:
            command += ["-r", f"__ns:=/{namespace}"]
        for child in element:
            if child.tag == "remap":
                command += ["-r", f"{self._text(child, 'from', scope)}:={self._text(child, 'to', scope)}"]
            elif "from" in child.attrib:
                read_text(path := self._text(child, "from", scope))  # ROS would report a missing file obscurely.
                command += ["--params-file", path]
            else:
                command += ["-p", f"{self._text(child, 'name', scope)}:={self._parameter(child, scope)}"]
        if given.get("on_exit", "shutdown") != "shutdown":
            raise self._error(f"on_exit is {given['on_exit']!r}, and only 'shutdown' exists")
        respawn = self._truth(given.get("respawn", "false"))
        prefix = f"{namespace}/" if namespace else ""
        return NodeProcess(
            name=prefix + (name or given["exec"]),
            command=command,
            environment=dict(scope.environment),
            ends_all="on_exit" in given,
            respawn_delay=self._seconds(given.get("respawn_delay", "0")) if respawn else None,
            patience=self._seconds(given.get("sigterm_timeout", "5")),
        )

    def _parameter(self, element: Element, scope: _Scope) -> str:
        """Return the value as YAML that keeps its type. Without a `type`, ROS 2 reads the text as YAML."""
        self._need(element, "name", "value")
        text = self._text(element, "value", scope)
        kind = element.get("type")
        readers: dict = {None: YAML(typ="safe").load, "str": str, "int": int, "float": float, "bool": self._truth}
        if kind not in readers:
            raise self._error(f"`ukemi launch` does not know the parameter type {kind!r}")
        try:
            value = readers[kind](text)
            if isinstance(value, dict):
                raise ValueError
            return json.dumps(text if value is None else value, ensure_ascii=False)
        except (ValueError, TypeError, YAMLError):
            raise InputError(f"{text!r} is no value for the parameter {element.get('name')}.") from None

    def _applies(self, element: Element, scope: _Scope) -> bool:
        return all(
            self._truth(self._text(element, key, scope)) == (key == "if")
            for key in _CONDITIONS
            if key in element.attrib
        )

    def _text(self, element: Element, key: str, scope: _Scope) -> str:
        """Return an attribute with its substitutions made. What they give is never searched for more."""
        values: list[str] = []

        def restored(text: str) -> str:
            return re.sub("\0([0-9]+)\0", lambda match: values[int(match[1])], text)

        def set_aside(match: re.Match[str]) -> str:
            words = [restored(word.strip("'\"")) for word in re.findall(r"""'[^']*'|"[^"]*"|\S+""", match[1])]
            values.append(self._substitute(words, scope))
            return f"\0{len(values) - 1}\0"

        text = element.get(key, "")
        count = 1
        while count:
            text, count = _INNERMOST.subn(set_aside, text)
        if "$(" in text:
            raise self._error(f"`ukemi launch` cannot read the substitution in {element.get(key)!r}")
        return restored(text)

    def _substitute(self, words: list[str], scope: _Scope) -> str:
        match words:
            case ["var", name]:
                if name not in scope.variables:
                    raise self._error(f"$(var {name}) is used before an <arg> or a <let> gives it")
                return scope.variables[name]
            case ["env", name, *default] if len(default) < 2:
                if name not in scope.environment and not default:
                    raise self._error(f"the environment variable {name} is not set")
                return scope.environment[name] if name in scope.environment else default[0]
            case ["dirname"]:
                return str(self._path.absolute().parent)
            case ["find-pkg-share", package]:
                return str(_in_workspace(f"share/{package}", scope.environment) or self._no_package(package))
        known = "var, env, dirname and find-pkg-share"
        raise self._error(f"`ukemi launch` does not know the substitution $({' '.join(words)}), only {known}")

    def _no_package(self, package: str) -> str:
        raise self._error(f"no sourced workspace holds the package {package}")

    def _need(self, element: Element, *keys: str) -> None:
        if missing := [key for key in keys if key not in element.attrib]:
            raise self._error(f"<{element.tag}> lacks its attribute {missing[0]!r}")

    def _truth(self, text: str) -> bool:
        if text.lower() not in ("true", "false", "1", "0"):
            raise self._error(f"{text!r} is neither true nor false")
        return text.lower() in ("true", "1")

    def _seconds(self, text: str) -> float:
        if not re.fullmatch(r"[0-9]+\.?[0-9]*", text) or not math.isfinite(float(text)):
            raise self._error(f"{text!r} is no number of seconds")
        return float(text)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path} cannot be launched: {cause}.")


def _in_workspace(relative: str, environment: Mapping[str, str]) -> Path | None:
    prefixes = filter(None, environment.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return next(filter(Path.exists, (Path(prefix, relative) for prefix in prefixes)), None)


def _executable(package: str, name: str, environment: Mapping[str, str]) -> list[str]:
    """Find a node in a sourced workspace, or else among those that pip installed."""
    if built := _in_workspace(f"lib/{package}/{name}", environment):
        return [str(built)]
    installed = entry_points(group="ukemi.nodes")
    if f"{package}.{name}" not in installed.names:
        raise unknown("node", f"{package}.{name}", [*installed.names, "those of a sourced workspace"])
    point = installed[f"{package}.{name}"]
    return [sys.executable, "-P", "-c", f"from {point.module} import {point.attr}; {point.attr}()"]
