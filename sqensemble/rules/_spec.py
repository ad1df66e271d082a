"""From some learners' rules to the array of constants that kernels read."""

from collections.abc import Sequence

import numpy as np

from sqensemble._support._compile import Floats, hook
from sqensemble._support._views import take, take_one, width
from sqensemble.rules._other_evidence import other_evidence
from sqensemble.rules._state import KINDS, RULE, SIZES, TOTALS, Losses, PerExpert, Rule

_COPIED = ("loss_range", "forgetting", "boldness", "range_floor", "growth", "a", "b", "caution")


def pack(rules: Sequence[Rule], n_experts: Sequence[int]) -> tuple[Floats, int]:
    """Return the constants, and the length of the state. They hold for this process only."""
    etas = rules[0]["etas"]
    n_records = np.where([rule["kind"] == "record" for rule in rules], n_experts, 0)
    spec = np.concatenate([np.zeros(width(SIZES) + len(rules) * width(RULE)), etas])

    sizes, rest = take_one(SIZES, spec)
    sizes.n_learners = len(rules)
    sizes.n_entries = sum(n_experts)
    sizes.n_records = n_records.sum()
    sizes.n_etas = len(etas)
    if rules[0]["kind"] in ("conjugate", "cv", "iprod"):  # such a learner is always alone
        sizes.evidence = hook(other_evidence).address

    structs, _ = take(RULE, rest, len(rules))
    structs["n_experts"] = n_experts
    structs["first"] = np.cumsum(n_experts) - n_experts
    structs["first_record"] = np.cumsum(n_records) - n_records
    structs["kind"] = [KINDS.index(rule["kind"]) for rule in rules]
    for name in _COPIED:
        structs[name] = [rule.get(name, 0.0) for rule in rules]  # a saved rule may be older

    for_learners = len(rules) * (width(TOTALS) + 1)  # the totals, and the usual loss
    for_entries = sum(n_experts) * (width(PerExpert) + len(etas))
    return spec, for_learners + for_entries + int(n_records.sum()) * width(Losses)
