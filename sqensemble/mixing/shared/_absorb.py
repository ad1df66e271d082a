"""Learning from the summed evidence of one time."""

from typing import Any

from sqensemble._support._compile import Floats, compact_kernel, step
from sqensemble._support._views import Struct, after, row_of
from sqensemble.mixing.shared._calibration import absorb_misses
from sqensemble.mixing.shared._candidates import MEMORY
from sqensemble.mixing.shared._state import GRAIN, N_BANDS, common_of, evidence_of, plan_of


@step
def add_regret(record: Struct, regret: float, forgetting: float) -> None:
    if regret != 0:  # a sleeper forgets nothing
        record.regret = (1 - forgetting) * record.regret + regret
        record.variance = (1 - forgetting) * record.variance + regret * regret


@compact_kernel
def absorb_sums(spec: Floats, targets: Floats, rows: Any, start: int, sums: Floats) -> None:
    """Add each row of evidence to the `Common` that lies in a row of `targets`, from `start` on.

    A time is one round, the mean over its series, because their errors may all move together.
    A time with fewer series than usual counts for less.
    """
    settings = plan_of(row_of(spec, 0)).settings
    for turn in range(len(rows)):
        common, _ = common_of(settings, after(row_of(targets, rows[turn]), start))
        found, _ = evidence_of(settings, row_of(sums, turn))
        if not found.n_series[0]:
            continue
        common.crowd[0] = crowd = max(found.n_series[0], common.crowd[0] * (1 - 1 / MEMORY))
        unit, elapsed = GRAIN / crowd, found.n_series[0] / crowd
        for i in range(settings.n_stakes):
            add_regret(common.records[i], unit * found.regrets[i], elapsed * settings.forgetting)
        for k in range(settings.n_models):
            overall, kept = common.skill[k], 1 - elapsed / MEMORY
            overall.loss = overall.median = 0.0
            for band in range(N_BANDS):
                at = band * settings.n_models + k
                skill, new = common.band_skill[at], found.band_skill[at]
                skill.loss = kept * skill.loss + unit * new.loss
                skill.median = kept * skill.median + unit * new.median
                overall.loss += skill.loss
                overall.median += skill.median
        absorb_misses(settings, common, found)
