"""An ensemble's arguments, checked and turned into what the compiled code reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sqensemble._support._checks import as_floats, check_choice, check_number
from sqensemble._support._compile import Floats
from sqensemble.mixing._constants._stream import LASTING_BIAS_MEMORY
from sqensemble.mixing._losses import FOR_CLASSES, FOR_NUMBERS, Loss
from sqensemble.mixing.stream._candidates import (
    DEBIASED,
    GUARDED_MEDIAN,
    PLAIN,
    POOL,
    SUBSET,
    USAGE,
    Candidate,
    blend_of,
    candidate,
)
from sqensemble.mixing.stream._plan import Plan
from sqensemble.rules import ComponentIProd, IProd, Squint
from sqensemble.rules._state import check_prior


def is_by_name(prior: Any) -> bool:
    """Tell a dict, or a pandas series with names, from a sequence."""
    is_series = hasattr(prior, "keys") and all(isinstance(key, str) for key in dict(prior))
    return is_series or isinstance(prior, Mapping)


def followed_prior(prior: Any, old_names: Sequence[str], names: Sequence[str]) -> Any:
    """Return a `prior` argument for a changed pool, in which a newcomer has the average."""
    if prior is None:
        return None
    by_name = is_by_name(prior)
    old = dict(prior if by_name else zip(old_names, prior, strict=True))
    average = float(sum(old.values()) / len(old))
    new = {name: old.get(name, average) for name in names}
    return new if by_name else list(new.values())


def check_loss_name(loss: Any, is_classes: bool) -> None:
    known = FOR_CLASSES if is_classes else FOR_NUMBERS
    check_choice("loss, unless it is a function or a (function, gradient) pair,", loss, known)


@dataclass(frozen=True)
class Settings:
    rule: Any = "auto"
    loss: Any = "squared"
    quantile: float = 0.5
    delta: float = 1.0
    prior: Any = None
    linearize: bool = True
    guard: bool = True
    play: str = "mean"
    random_state: Any = None
    history: str | None = "thinned"
    debias: bool = False

    @classmethod
    def of(cls, ensemble: Any, **others: Any) -> "Settings":
        """Collect the arguments that a front end has."""
        names = [field.name for field in fields(cls) if hasattr(ensemble, field.name)]
        return cls(**{name: getattr(ensemble, name) for name in names} | others)

    def checked_loss(self, is_classes: bool) -> Loss:
        loss = self.loss
        if callable(loss):
            return Loss("custom", function=loss, gradient=getattr(loss, "gradient", None))
        if isinstance(loss, tuple | list) and len(loss) == 2 and all(map(callable, loss)):
            return Loss("custom", function=loss[0], gradient=loss[1])
        check_loss_name(loss, is_classes)
        if loss == "pinball":
            return Loss(loss, check_number("quantile", self.quantile, 0, 1))
        if self.quantile != 0.5:
            raise ValueError(f"quantile={self.quantile!r} needs loss='pinball'; got {loss!r}.")
        if loss == "huber":
            return Loss(loss, check_number("delta", self.delta, 0))
        return Loss(loss)

    def prior_over(self, names: Sequence[str]) -> Floats:
        prior = self.prior
        if is_by_name(prior):
            prior = dict(prior)
            if set(prior) != set(names):
                raise ValueError(f"prior must name each of {list(names)}; got {list(prior)}.")
            prior = [prior[name] for name in names]
        return check_prior(prior, len(names))

    def plan(self, n_experts: int, n_outputs: int | None) -> Plan:
        """`n_outputs` is None for classes."""
        check_choice("linearize", self.linearize, (True, False))
        check_choice("guard", self.guard, (True, False))
        check_choice("debias", self.debias, (True, False))
        check_choice("play", self.play, ("mean", "best", "sample"))
        check_choice("history", self.history, ("thinned", "full", None))
        candidates = self._candidates(n_outputs)
        hard = self.play != "mean"
        loss = self.checked_loss(is_classes=n_outputs is None)
        has_gradient = loss.is_convex or loss.gradient is not None
        # A subset that is played outright must be good itself, and not only in a combination.
        if not self.linearize or hard or not has_gradient:
            candidates = [each | {"linearized": False} for each in candidates]
        return Plan(
            candidates,
            n_experts,
            loss=loss.name,
            loss_parameter=loss.parameter,
            is_classes=n_outputs is None,
            n_guarded=(n_outputs or 0) if self.guard else 0,
            n_debiased=(n_outputs or 0) if self.debias else 0,
            hard_play=hard,
            keeps_shares=self.history is not None,
        )

    def _has_unequal_prior(self) -> bool:
        if self.prior is None:
            return False
        values = list(dict(self.prior).values()) if is_by_name(self.prior) else self.prior
        prior = as_floats("prior", values)
        return not np.allclose(prior[prior > 0], prior.max(initial=0.0), rtol=1e-9, atol=0)

    def _blended(self, n_outputs: int | None) -> list[Candidate]:
        """Return the candidates that the default's blender mixes, beside the plain Squint."""
        inputs = POOL + DEBIASED if self.debias else POOL
        if self._has_unequal_prior():  # the user has said where to start, and it is not the median
            return [each | {"trust": "confidence"} for each in inputs]
        # The medians of several outputs, or of probabilities, are no weighted mean of the experts.
        if self.guard and n_outputs == 1:
            return [*inputs, GUARDED_MEDIAN]
        return inputs

    def _candidates(self, n_outputs: int | None) -> list[Candidate]:
        if isinstance(self.rule, ComponentIProd):
            if self.debias:
                raise ValueError(
                    "debias=True does not work with ComponentIProd, whose subsets are compared as "
                    "they are. Use rule='auto', or correct the forecasts first."
                )
            return [USAGE] if self.play == "mean" else [USAGE, SUBSET]
        if self.play != "mean":
            raise ValueError(
                f"play={self.play!r} needs rule=ComponentIProd(...); got {self.rule!r}."
            )
        if isinstance(self.rule, str) and self.rule == "auto":
            is_guarded = bool(self.guard) and n_outputs is not None
            return blend_of(self._blended(n_outputs), is_guarded)
        if isinstance(self.rule, Squint | IProd):
            memory = LASTING_BIAS_MEMORY if self.debias else 0.0
            return [candidate(PLAIN, self.rule._rule(), bias_memory=memory)]
        raise ValueError(
            "rule must be 'auto', or an instance of Squint, IProd or ComponentIProd from "
            f"sqensemble.rules; got {self.rule!r}."
        )
