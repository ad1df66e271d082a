"""Laying out a learners: from its learners' rules to the array of constants that kernels read."""

from collections.abc import Sequence

import numpy as np

from sqensemble._support._compile import Floats, hook
from sqensemble._support._views import take, take_one, width
from sqensemble.rules._other_evidence import other_evidence
from sqensemble.rules._state import KINDS, RULE, SIZES, TOTALS, PerExpert, Rule


def pack(rules: Sequence[Rule], n_experts: Sequence[int]) -> tuple[Floats, int]:
    """Return the constants, and the length of the state. They hold for this process only."""
    etas = rules[0]["etas"]
    spec = np.concatenate([np.zeros(width(SIZES) + len(rules) * width(RULE)), etas])
    sizes, rest = take_one(SIZES, spec)
    sizes.n_learners, sizes.n_entries, sizes.n_etas = len(rules), sum(n_experts), len(etas)
    if rules[0]["kind"] in ("conjugate", "cv", "iprod"):  # these are alone in their learners
        sizes.evidence = hook(other_evidence).address
    records, _ = take(RULE, rest, len(rules))
    records["n_experts"] = n_experts
    records["first"] = np.cumsum(n_experts) - n_experts
    records["kind"] = [KINDS.index(rule["kind"]) for rule in rules]
    for name in records.dtype.names[3:]:
        records[name] = [rule.get(name, 0.0) for rule in rules]  # a saved rule may be older
    return spec, len(rules) * width(TOTALS) + sum(n_experts) * (width(PerExpert) + len(etas))
