"""scikit-learn's metadata routing, read step by step.

A step that declares a request gets what it asks for. One that declares nothing is left out of the
routing, which would refuse it, and gets the weights if it is the last.
"""

from collections.abc import Iterator
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from sqensemble.experts._steps import is_river, named_steps
from sqensemble.experts._traits import is_fixed, is_incremental


def _requests(routing: Any, method: str) -> Iterator[Any]:
    if isinstance(routing, MetadataRequest):
        yield from getattr(routing, method).requests.values()
        return
    callers = (method, "fit", "transform") if method == "fit_transform" else (method,)
    for _, (mapping, inner) in routing:
        for caller, callee in mapping:
            if caller in callers:
                yield from _requests(inner, callee)


def declares(step: Any, method: str) -> bool:
    """Tell whether a step, or anything that its method calls, asks for or declines metadata."""
    return any(asked is not None for asked in _requests(get_routing_for_object(step), method))


def declaring_steps(model: Any, caller: str) -> dict[str, tuple[Any, str]]:
    """Return the steps that declare a request, each with the method whose request counts.

    They are keyed by the prefix of their fit parameters, which is empty for the last step.
    """
    if is_river(model) or not (steps := named_steps(model)):
        return {}
    streams = caller == "partial_fit" and is_incremental(model)
    found = {}
    for prefix, step in steps:
        is_last = step is steps[-1][1]
        # A Pipeline has no partial_fit, so its steps are used to asking through `fit`.
        batch_method = "fit" if is_last else "fit_transform"
        methods = ["partial_fit", batch_method] if streams else [batch_method]
        method = next((method for method in methods if declares(step, method)), None)
        if method and not (is_last and is_fixed(step)):
            found["" if is_last else prefix] = step, method
    return found
