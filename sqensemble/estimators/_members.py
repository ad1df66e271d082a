"""The pool as a parameter: its members by name, their parameters, tags and metadata."""

from typing import Any, Self

from sklearn import get_config
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from sqensemble._support._compile import Floats
from sqensemble.estimators._base import SklearnEnsemble
from sqensemble.experts._choose import named_models
from sqensemble.experts._steps import is_incremental, is_river, steps_of, tags_of
from sqensemble.experts._window import Params


def _nested(params: Params) -> Params:
    """Turn {"a__b": 1} into {"a": {"b": 1}}."""
    nested: Params = {}
    for key, value in params.items():
        *outer, last = key.split("__")
        level = nested
        for name in outer:
            level = level.setdefault(name, {})
        level[last] = value
    return nested


class NamedMembers(SklearnEnsemble):
    """Gives `get_params`, `set_params` and metadata routing a way through the members."""

    estimators: Any

    def _members_if_valid(self) -> list[tuple[str, Any]]:
        try:
            return named_models(self.estimators)
        except ValueError:  # scikit-learn lets any value be set; fitting reports it
            return []

    def _check_name(self, name: Any) -> None:
        if isinstance(name, str) and ("__" in name or name in self.get_params(deep=False)):
            raise ValueError(
                f"A member cannot be called {name!r}: set_params needs names that hold no '__' "
                "and differ from the ensemble's own parameters. Rename it."
            )

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; with `deep`, also each member and its own, as name__parameter."""
        params = super().get_params(deep)
        for name, model in self._members_if_valid() if deep else ():
            params.setdefault(name, model)
            if hasattr(model, "get_params") and not isinstance(model, type):
                params.update({f"{name}__{key}": v for key, v in model.get_params().items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, replace a member by name, or set name__parameter of one."""
        if "estimators" in params:
            self.estimators = params.pop("estimators")
        members = self._members_if_valid()
        for name, model in members:  # river's models have no set_params, and are made anew
            keys = [key for key in params if key.startswith(f"{name}__")]
            if keys and not hasattr(model := params.get(name, model), "set_params"):
                params[name] = model.clone(_nested({key: params.pop(key) for key in keys})[name])
        if any(name in params for name, _ in members):
            self.estimators = [(name, params.pop(name, model)) for name, model in members]
        return super().set_params(**params)

    def _routed_members(self) -> dict[str, tuple[Any, str]]:
        """Return the members that declare a request, each with the method that trains it."""
        routed = {}
        for name, model in self._members_if_valid():
            last = steps_of(model)[-1]
            if is_river(model) or isinstance(last, FrozenEstimator):
                continue
            routing = get_routing_for_object(last)
            if isinstance(routing, MetadataRequest):
                asked = [*routing.fit.requests.values(), *routing.partial_fit.requests.values()]
                if all(request is None for request in asked):
                    continue
            routed[name] = last, "partial_fit" if is_incremental(model) else "fit"
        return routed

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the members that request it. The ensemble uses `sample_weight`."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        for name, (model, method) in self._routed_members().items():
            mapping = MethodMapping().add(caller="fit", callee="fit")
            router.add(
                method_mapping=mapping.add(caller="partial_fit", callee=method), **{name: model}
            )
        return router

    def _route(self, method: str, weights: Floats | None, params: Params) -> dict[str, Params]:
        """Return each member's fit parameters. One that declares nothing gets the weights."""
        routing = get_config()["enable_metadata_routing"]
        if params and not routing:
            raise ValueError(
                f"Passing {sorted(params)} to the members needs metadata routing. Call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        if weights is None and not params:
            return {}
        default = {} if weights is None else {"sample_weight": weights}
        by_member = {name: default for name, _ in self._members_if_valid()}
        if routing:
            routed = process_routing(self, method, **default, **params)
            for name, (_, callee) in self._routed_members().items():
                by_member[name] = dict(routed[name]["fit" if method == "fit" else callee])
        return by_member

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        members = [tags_of(model).input_tags for _, model in self._members_if_valid()]
        tags.input_tags.allow_nan = any(member.allow_nan for member in members)
        tags.input_tags.sparse = any(member.sparse for member in members)
        return tags
