"""The pool as a parameter: its members by name, their parameters, tags and metadata."""

from collections import defaultdict
from typing import Any, Self

from sklearn import get_config
from sklearn.model_selection import GroupKFold
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from sqensemble._support._compile import Floats
from sqensemble.estimators._base import SklearnEnsemble
from sqensemble.estimators._river_params import river_params, with_params
from sqensemble.experts._choose import named_models
from sqensemble.experts._params import Params
from sqensemble.experts._routing import declaring_steps
from sqensemble.experts._steps import tags_of
from sqensemble.experts._traits import is_pairwise

# Members could have these names before they were parameters. In set_params, the member then wins.
_FREE = {"budget", "context", "cv", "debias", "level", "max_pending"}
_SPLITTER = "cv__splitter"


def _route_name(member: str, prefix: str) -> str:
    return f"{member}__{prefix}".removesuffix("__")


class NamedMembers(SklearnEnsemble):
    """Gives `get_params`, `set_params` and metadata routing a way through the members."""

    estimators: Any
    cv: Any = None  # also for a model that was saved before it had this argument

    def _members_if_valid(self) -> list[tuple[str, Any]]:
        try:
            return named_models(self.estimators)
        except ValueError:  # scikit-learn lets any value be set; fitting reports it
            return []

    def _check_name(self, name: Any) -> None:
        if isinstance(name, str) and (
            "__" in name or name in self.get_params(False).keys() - _FREE
        ):
            raise ValueError(
                f"A member cannot be called {name!r}: set_params needs names that hold no '__' "
                "and differ from the ensemble's own parameters. Rename it."
            )

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; with `deep`, also each member and its own, as name__parameter.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include the members and their parameters.

        Returns
        -------
        dict
            The parameters by name.
        """
        params = super().get_params(deep)
        for name, model in self._members_if_valid() if deep else ():
            params[name] = model if name in _FREE else params.get(name, model)
            if not isinstance(model, type):
                own = model.get_params() if hasattr(model, "get_params") else river_params(model)
                params.update({f"{name}__{key}": value for key, value in own.items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, replace a member by name, or set name__parameter of one.

        Parameters
        ----------
        **params : dict
            The new values by name.

        Returns
        -------
        self : object
            The ensemble.
        """
        if "estimators" in params:
            self.estimators = params.pop("estimators")
        members = self._members_if_valid()
        for name, model in members:  # river's models have no set_params, and are made anew
            keys = [key for key in params if key.startswith(f"{name}__")]
            if keys and not hasattr(model := params.get(name, model), "set_params"):
                own = {key.removeprefix(f"{name}__"): params.pop(key) for key in keys}
                params[name] = with_params(model, own, name)
        if any(name in params for name, _ in members):
            self.estimators = [(name, params.pop(name, model)) for name, model in members]
        return super().set_params(**params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the members that request it. The ensemble uses `sample_weight`.

        Returns
        -------
        MetadataRouter
            Which member, or the splitter of `cv`, gets which metadata.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        for name, model in self._members_if_valid():
            steps, mappings = {}, defaultdict[str, MethodMapping](MethodMapping)
            for caller in ("fit", "partial_fit"):
                for prefix, (step, callee) in declaring_steps(model, caller).items():
                    steps[prefix] = step
                    mappings[prefix].add(caller=caller, callee=callee)
            for prefix, step in steps.items():
                router.add(method_mapping=mappings[prefix], **{_route_name(name, prefix): step})
        if self.cv is not None:  # a number of folds takes groups if there are any
            splitter = self.cv if hasattr(self.cv, "get_metadata_routing") else GroupKFold()
            to_split = MethodMapping().add(caller="fit", callee="split")
            router.add(method_mapping=to_split, **{_SPLITTER: splitter})
        return router

    def _for_splitter(self, weights: Floats | None, params: Params) -> tuple[Params, Params]:
        """Return the metadata of `fit` for the splitter, and what is left to route to members."""
        if self.cv is None:
            return {}, params
        if not get_config()["enable_metadata_routing"]:
            others = dict(params)
            return {"groups": others.pop("groups", None)}, others
        default = {} if weights is None else {"sample_weight": weights}
        return dict(process_routing(self, "fit", **default, **params)[_SPLITTER]["split"]), params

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
            for name, model in self._members_if_valid():
                steps = declaring_steps(model, method)
                by_member[name] = ({} if "" in steps else default) | {
                    prefix + key: value
                    for prefix, (_, callee) in steps.items()
                    for key, value in routed[_route_name(name, prefix)][callee].items()
                }
        return by_member

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        members = [tags_of(model).input_tags for _, model in self._members_if_valid()]
        tags.input_tags.allow_nan = any(member.allow_nan for member in members)
        tags.input_tags.sparse = any(member.sparse for member in members)
        # scikit-learn's tools then cut the columns of X along with its rows.
        tags.input_tags.pairwise = any(is_pairwise(model) for _, model in self._members_if_valid())
        return tags
