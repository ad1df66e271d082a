"""Choosing a panel's stages. Nothing else in the package asks which combiner it got."""

from typing import Any

import numpy as np

from sqensemble._support._checks import check_choice
from sqensemble.ensemble._stages import Stages, stream_stages
from sqensemble.mixing._constants._intervals import N_PANEL_CONTEXTS
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.context._stage import SharedByContext
from sqensemble.mixing.intervals import IntervalStage
from sqensemble.mixing.shared import SharedCombiner, SharedIntervals
from sqensemble.rules import Squint
from sqensemble.tables._contexts import context_columns
from sqensemble.tables.long._curve import Curve


def panel_stages(
    names: list[str], settings: Settings, curve: Curve, share: bool | None, context_col: Any = None
) -> Stages:
    """By default points are combined series by series, while curves share their evidence."""
    check_choice("share", share, (None, True, False))
    contexts = context_columns(context_col, "context_col")
    alone = stream_stages(names, settings, context=context_col)  # which also checks the settings
    by_name, loss, levels = dict(alone.by_name), alone.loss, np.array(curve.levels)
    prior = None if settings.prior is None else settings.prior_over(names)
    shares, guard = share is None or bool(share), bool(settings.guard)
    if share or curve.is_quantiles:
        is_plain = _check_shared(settings, curve)
        combiner = SharedCombiner(
            names,
            levels if curve.is_quantiles else None,
            loss=(loss.kind, loss.parameter),
            prior=prior,
            share=shares,
            debias=settings.debias,
            guard=guard,
            plain=is_plain,
        )
        by_name = {"combiner": combiner}
        if contexts:
            quantiles = curve.levels if curve.is_quantiles else ()
            by_name["context"] = SharedByContext(contexts, combiner.copy(), loss, levels=quantiles)
    if curve.is_quantiles:
        loss = Loss("pinball", 0.5)
    if curve.percents:
        by_name["shared_intervals"] = SharedIntervals(
            names, levels[curve.bounds], prior=prior, share=shares, guard=guard
        )
        by_name["intervals"] = IntervalStage(
            curve.coverages, n_contexts=N_PANEL_CONTEXTS if contexts else 0, follows_earlier=True
        )
    return Stages(by_name, loss, curve)


def _check_shared(settings: Settings, curve: Curve) -> bool:
    """Refuse what only a series alone can do, and tell whether the rule is plain Squint."""
    feature, rule = "quantile_col" if curve.is_quantiles else "share=True", settings.rule
    plain = isinstance(rule, Squint) and rule.get_params() == Squint().get_params()
    if not (plain or isinstance(rule, str)):
        raise ValueError(f"{feature} needs rule='auto' or rule=Squint(); got {rule!r}.")
    if not settings.linearize:
        raise ValueError(f"linearize=False does not apply with {feature}. Leave it out.")
    if curve.is_quantiles and (
        settings.loss not in ("squared", "pinball") or settings.quantile != 0.5
    ):
        raise ValueError(
            "With quantile_col, each row is scored by the pinball loss at its own level. Leave out "
            "loss and quantile."
        )
    return plain
