"""Each class of concepts against brute force."""

import numpy as np
import pytest
from concept_cases import every_case


@every_case
def test_best_concept_matches_brute_force(case):
    hull, rng = case.hull(), np.random.default_rng(0)
    for scale in 1e-300, 1.0, 1e308:
        for losses in [*rng.uniform(-1, 1, (8, case.size)), *rng.integers(-1, 2, (4, case.size))]:
            concept = hull.best(scale * losses)
            assert case.holds(concept)
            assert concept @ losses == pytest.approx((case.members @ losses).min(), abs=1e-12)
