"""Component iProd for a best concept that changes."""

import copy
from typing import Self

from sqensemble._support._compile import Floats
from sqensemble.rules.component_iprod._learner import ComponentLearner


class ForgetfulLearner(ComponentLearner, tag="forgetful component learner"):
    """A learner that is drawn back to its prior before each round. No bound covers it."""

    def after(self, losses: Floats, memory: float) -> Self:
        """Return the learner after a round with losses within its range. This one stays as it is.

        First the logits become memory·logits + (1 − memory)·prior, and the log-wealth fades too.
        """
        learner = copy.copy(self)
        learner._flat = self._flat.copy()
        own = learner._own
        logits = own.logits.reshape(-1, len(losses))
        logits[:] = memory * logits + (1.0 - memory) * own.prior
        own.wealth[:] *= memory
        own.totals.proven = 0
        learner._learn(losses[None])
        return learner
