"""Finding the method that a user means, and searching by it."""

import contextlib
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ukemi_control import plugins
from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import POINTS
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike
from ukemi_sim.methods.adaptation import Adaptation
from ukemi_sim.methods.base import Method
from ukemi_sim.methods.optimisers import CmaC, CmaEs, CurveSearch, Direct
from ukemi_sim.methods.planners import Derivation, Planning
from ukemi_sim.planning.methods import PLANNERS
from ukemi_sim.problems import Problem, SearchOptions


def method_name(method: PathLike) -> str:
    """Return the name of a method, given that or its Python file."""
    if not plugins.is_plugin(method):
        return str(method)
    name: str = plugins.only_in(method, Method, ()).name
    if name in _built_in():
        raise InputError(f"Ukemi has a method named {name!r} already. Give the one in {method} another name.")
    return name


def find_method(problem: Problem, start: Policy, name: str | None, span: Sequence[float] | None = None) -> Method:
    """Return a method that supports a problem.

    Args:
        problem: What is to be solved.
        start: Where the search will set out.
        name: The method's. By default it is the one that the span or the start calls for.
        span: The ends of a range to cover, if the user gave them.

    Raises:
        InputError: If there is no such method, or it does not support the problem.
    """
    if name is None and start.range:
        name = start.range.kind
    elif name is None:
        name = "linear" if span is not None else problem.usual_method(start)
    known = _built_in() | {own: Derivation(own) for own in problem.own_methods()}
    method = known.get(name)
    if method is None and (kind := plugins.named(name, Method, ())):
        method = kind()
    if method and method.supports(problem):
        return method
    refusal = method and (problem.method_refusal(name) or method.refusal(problem))
    if refusal:
        raise InputError(refusal)
    usable = [other.name for other in known.values() if other.supports(problem)]
    usable += [other for other in plugins.names(Method) if other != name]
    raise unknown(f"method for {problem.task.name}", name, usable)


def prepared(problem: Problem, start: Policy, name: str | None, span: Sequence[float] | None) -> Policy:
    """Return a start as its method's kind of policy. The arguments and errors are as for `find_method`."""
    return find_method(problem, start, name, span).prepare(problem, start, span)


def search(
    problem: Problem, start: Policy, name: str | None, span: Sequence[float] | None, options: SearchOptions
) -> Policy:
    """Return a better policy, with how it was found as its `origin`. `find_method` explains the arguments."""
    found = problem.own_search(start, name, span, options) or solve(problem, start, name, span, options)
    return problem.reviewed(found, options.progress)


def solve(
    problem: Problem, start: Policy, name: str | None, span: Sequence[float] | None, options: SearchOptions
) -> Policy:
    """Do the part of `search` that a `Method` does."""
    method = find_method(problem, start, name, span)
    start = method.prepare(problem, start, span)
    is_plugin = not type(method).__module__.startswith("ukemi_sim.")
    with threadpool_limits(1), plugins.blamed(type(method), "solve") if is_plugin else contextlib.nullcontext():
        solution = method.solve(problem, start, options)
    return problem.with_origin(solution, method.name, options)


def _built_in() -> dict[str, Method]:
    methods: list[Method] = [CmaEs(), CmaC(), Direct(), Adaptation(), *map(CurveSearch, POINTS)]
    methods += [Planning(name) for name, _ in PLANNERS]
    return {method.name: method for method in methods}
