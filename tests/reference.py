"""Slow, literal versions of the paper's formulas, which share no code with the library."""

import mpmath as mp
import numpy as np

DENSITY_TIMES_ETA = {
    "improper": lambda eta: 1,
    "conjugate": lambda eta: eta,  # its exp(aη − bη²) is added to R and V by the caller
    "cv": lambda eta: 1 / mp.log(eta) ** 2,
}


def log_evidence(regret, variance, eta_prior="improper"):
    """ln of the integral of η·γ(η)·exp(ηR − η²V), with panels that halve towards each peak."""
    with mp.workdps(30):
        regret, variance, half = mp.mpf(regret), mp.mpf(variance), mp.mpf(0.5)
        peaks = {mp.mpf(0), half}
        if variance > 0:
            peaks.add(min(max(regret / (2 * variance), 0), half))
        height = max(eta * regret - eta**2 * variance for eta in peaks)
        points = set(peaks)
        for peak in peaks:
            width = 1 / (1 + abs(regret - 2 * peak * variance) + mp.sqrt(abs(variance)))
            points |= {peak + side * width * far for side in (-1, 1) for far in (1, 8, 64)}
        points = sorted(point for point in points if 0 <= point <= half)
        density = DENSITY_TIMES_ETA[eta_prior]
        return height + mp.log(
            mp.quad(lambda e: density(e) * mp.exp(e * regret - e * e * variance - height), points)
        )


def squint_weights(regret, variance, prior, eta_prior="improper", a=0.0, b=0.0):
    with mp.workdps(30):
        logs = [
            log_evidence(mp.mpf(r) + a, mp.mpf(v) + b, eta_prior)
            for r, v in zip(regret, variance, strict=True)
        ]
        terms = [p * mp.exp(log - max(logs)) for p, log in zip(prior, logs, strict=True)]
        return np.array([float(term / sum(terms)) for term in terms])


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def xi(regret, variance):
    """ξ(R, V) by plain Gauss-Legendre quadrature, for moderate R and V."""
    eta = (_NODES + 1) / 4
    return np.exp(np.outer(regret, eta) - np.outer(variance, eta**2)) @ _WEIGHTS / 4


class LearnedRangeSquint:
    """Squint with the improper prior, a learned range, clipping and an optional memory."""

    def __init__(self, prior, memory=np.inf):
        self.prior, self.decay = np.asarray(prior), 1 - 1 / memory
        self.regret, self.variance, self.range = 0 * self.prior, 0 * self.prior, 0.0

    def weights(self, confidence=1.0):
        scale = self.range or 1.0
        weights = self.prior * confidence * xi(self.regret / scale, self.variance / scale**2)
        return weights / weights.sum()

    def add(self, r):
        old, self.range = self.range, max(self.range * self.decay, abs(r).max())
        r = r * min(1, old / self.range)
        self.regret = self.regret * self.decay + r
        self.variance = self.variance * self.decay + r**2


class BoldSquint:
    """The blend's learner without a theorem, as docs/method.md describes it."""

    def __init__(self, n, boldness, memory, floor=1e-6, prior=1.0):
        self.prior = np.asarray(prior)
        self.boldness, self.decay, self.floor = boldness, 1 - 1 / memory, floor
        self.regret, self.variance, self.own, self.range = *np.zeros((3, n)), 0.0

    def weights(self):
        own = np.where(self.own > 0, self.own, self.range or 1.0)
        weights = xi(self.boldness * self.regret / own, self.boldness * self.variance / own**2)
        weights *= self.prior / own
        return weights / weights.sum()

    def add(self, r, least_loss, least_range):
        if not r.any():
            return
        r = r * min(1, 4 * (self.range or least_loss) / abs(r).max())
        self.range = max(self.range * self.decay, abs(r).max(), least_range)
        self.own = np.maximum(np.maximum(self.own * self.decay, abs(r)), self.floor * self.range)
        self.own = np.maximum(self.own, least_range)
        self.regret = self.regret * self.decay + r
        self.variance = self.variance * self.decay + r**2


class Record:
    """Weights by a power of the recent losses, as docs/method.md describes them."""

    def __init__(self, n, power, memory, caution):
        self.power, self.decay, self.caution = power, 1 - 1 / memory, caution
        self.own, self.usual = np.zeros(n), 1.0

    def weights(self):
        losses = self.own + self.caution * self.usual
        weights = np.maximum(losses.min() / losses, 1e-6) ** self.power
        return weights / weights.sum()

    def add(self, losses, reference, usual):
        self.own = self.own * self.decay + np.minimum(losses, 100 * max(reference, usual))
        self.usual = usual


def default_blend(X, y, batch_size):
    """The default's predictions under squared loss, with no guard."""
    n = X.shape[1]
    robust, latest = Record(n, 8, 128, 8), Record(n, 32, 1.6, 0.25)
    squints = [BoldSquint(n, 4, 128), BoldSquint(n, 3, 6), LearnedRangeSquint(np.full(n, 1 / n))]
    blender = BoldSquint(5, 6, 1024, floor=0.1, prior=[12, 1, 2, 2, 1])
    top, usual = LearnedRangeSquint([0.001, 0.999]), 0.0

    def learn(learner, x, outcome, unit=1.0, least=0.0):
        mixed = learner.weights() @ x
        extra = [unit * ((x - outcome) ** 2).min(), unit * least]
        if np.ptp(x) > 1e-12:
            regret = unit * 2 * (mixed - outcome) * (mixed - x)
            learner.add(regret, *extra * isinstance(learner, BoldSquint))

    predictions = []
    for t, (x, outcome) in enumerate(zip(X, y, strict=True)):
        if t % batch_size == 0:
            weights = np.array([each.weights() for each in [robust, latest, *squints]])
            issuing = weights, blender.weights(), top.weights()
        issued = issuing[0] @ x
        pair = np.array([issued[-1], issuing[1] @ issued])
        predictions.append(issuing[2] @ pair)

        losses = (x - outcome) ** 2
        reference = 0.9 * (predictions[-1] - outcome) ** 2 + 0.1 * losses.mean()
        counts = min(1, 100 * usual / reference) if usual else 1
        usual += (counts * reference - usual) / min(t + 1, 12 if reference > usual / 100 else 2)
        for record, unit in [(robust, usual**-0.5), (latest, 1)]:
            record.add(counts * unit * losses, counts * unit * losses.mean(), unit * usual)
        for squint, patience in zip(squints, [0, 0.2, 0], strict=True):
            learn(squint, x, outcome, least=patience * (t % batch_size) * usual)
        learn(blender, issued, outcome, usual**-0.5, 2 * (t % batch_size) * usual)
        learn(top, pair, outcome)
    return predictions
