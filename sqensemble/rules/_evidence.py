"""The evidence ξ(R, V), the integral of exp(ηR − η²V) over η in [0, ½], in closed form.

It is returned as (exponent, factor) with ξ = factor·exp(exponent), so it cannot overflow. The
code works out every case and then picks one, and calls no library function. That lets a loop over
experts vectorize. The cases that are not picked may be infinite or NaN.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from sqensemble._support._compile import step

_PIVOT = 3.0  # c in t = c/(c + x), which maps the argument x ≥ 0 of erfcx to (0, 1]
_LOWEST_EXPONENT = -500.0  # keeps every weight positive, whoever else falls asleep


def _erfcx_over_t(z: Any) -> Any:
    t = (z + 1) / 2
    return special.erfcx(_PIVOT / t - _PIVOT) / t


# With t = c/(c + x), erfcx(x)/t is smooth on all of x ≥ 0. This polynomial in 2t − 1 is within
# 2e-14 of it.
_ERFCX = tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(_erfcx_over_t, 20)).tolist())
_EXP = tuple(1 / math.factorial(n) for n in range(14))


@step
def _seven_terms(c: tuple[float, ...], z: float) -> float:
    # Written out, because a loop here would stop the loop over experts from vectorizing.
    return c[0] + z * (c[1] + z * (c[2] + z * (c[3] + z * (c[4] + z * (c[5] + z * c[6])))))


@step
def _scaled_erfcx(t: float) -> float:
    z = 2 * t - 1
    z7 = (z * z * z) * (z * z * z) * z
    upper = _seven_terms(_ERFCX[7:14], z) + z7 * _seven_terms(_ERFCX[14:], z)
    return _seven_terms(_ERFCX[:7], z) + z7 * upper


@step
def exp_down(x: float) -> float:
    """exp(x) for x ≤ 0, as 2ⁿ times a Taylor polynomial."""
    x = x if x > _LOWEST_EXPONENT else _LOWEST_EXPONENT
    n = np.rint(x * (1 / math.log(2)))
    # Adding 2⁵² leaves the biased exponent in the lowest bits, from where it is shifted in place.
    bits = np.float64(n + (2.0**52 + 1023)).view(np.int64) << 52
    z = x - n * math.log(2)
    z7 = (z * z * z) * (z * z * z) * z
    series = _seven_terms(_EXP[:7], z) + z7 * _seven_terms(_EXP[7:], z)
    return series * np.int64(bits).view(np.float64)


@step
def evidence(regret: float, variance: float) -> tuple[float, float]:
    """Return ξ(R, V) for V ≥ 0."""
    # With s = √V, a = −R/2s and b = (V − R)/2s, ξ = (√π/2s)·exp(a²)·(erf b − erf a).
    # Each erf becomes an erfcx of a positive argument, and 1/s cancels against t.
    root = np.sqrt(variance)  # NumPy's float, so that dividing by zero gives infinity in Python too
    inverse_a = 1 / (_PIVOT * root + 0.5 * abs(regret))
    inverse_b = 1 / (_PIVOT * root + 0.5 * abs(variance - regret))
    tail_a = _PIVOT * inverse_a * _scaled_erfcx(_PIVOT * root * inverse_a)
    tail_b = _PIVOT * inverse_b * _scaled_erfcx(_PIVOT * root * inverse_b)

    rising = regret > 0  # the integrand rises at η = 0
    falling = regret < variance  # it falls at η = ½
    inverse_root = 1 / root
    at_half = 0.5 * regret - 0.25 * variance
    at_peak = (0.5 * regret * inverse_root) ** 2
    exponent = (at_peak if falling else at_half) if rising else 0.0  # the largest of ηR − η²V
    factor = (-tail_a if rising else tail_a) * exp_down(-exponent)
    factor += (-tail_b if falling else tail_b) * exp_down(at_half - exponent)
    factor += 2 * inverse_root if rising & falling else 0.0
    factor *= math.sqrt(math.pi) / 2

    # Near R = V = 0 those terms cancel. There, expand the integrand around η = ¼.
    p = (0.25 * regret - 0.125 * variance) ** 2
    q = variance / 16
    series = 1 + p * (1 / 6 + p / 120 - q / 10) + q * (q / 10 - 1 / 3)
    small = (abs(regret) < 0.1) & (variance < 0.004)
    exponent = 0.25 * regret - q if small else exponent
    factor = 0.5 * series if small else factor
    return exponent, factor
