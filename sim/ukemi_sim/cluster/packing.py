"""What is sent to a worker. It is opaque to the scheduler, which thus needs no Ukemi."""

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle

from ukemi_control import plugins
from ukemi_core.errors import InputError


def pack(common: object) -> bytes:
    """Pickle the common part of some jobs together with the user's own classes, whose files a worker need not have."""
    classes = plugins.loaded()
    modules = plugins.modules()
    modules = [one for one in modules if one.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps((classes, common))
    except (TypeError, pickle.PicklingError) as error:
        if not classes:
            raise
        raise InputError(
            f"The code in {', '.join(map(str, classes))} cannot be sent to workers: {error}. "
            "Make such an object inside a method, or install the code on the workers with an entry point."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def entrance() -> Callable[..., tuple[str | None, Any]]:
    """Return what a worker is asked to call. As an inner function it travels whole, and runs even without Ukemi."""

    def ukemi(wanted: dict[str, str], *message: Any) -> tuple[str | None, Any]:
        """Return what is wrong with this worker, or else None and the answer to the message, if there is one."""
        try:
            from ukemi_sim.cluster.version import versions

            for name, version in wanted.items():
                if (own := versions().get(name)) != version:
                    return f"has another version of {name} ({own}) than this computer ({version})", None
            if not message:
                return None, None
            from ukemi_sim.cluster.serving import serve

            return None, serve(*message)
        except ModuleNotFoundError as error:
            return f"lacks the module {error.name}", None

    return ukemi
