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
    """A Squint with a range for each expert, as docs/method.md describes it."""

    def __init__(self, prior, boldness, memory, floor=1e-6, growth=4):
        self.prior = np.asarray(prior, float)
        self.boldness, self.memory, self.floor, self.growth = boldness, memory, floor, growth
        self.regret, self.variance, self.own = np.zeros((3, len(prior)))
        self.widest = 0.0

    def weights(self, confidence):
        own = np.where(self.own > 0, self.own, self.widest or 1.0)
        evidence = xi(self.boldness * self.regret / own, self.boldness * self.variance / own**2)
        weights = self.prior * confidence * evidence / own
        return weights / weights.sum()

    def add(self, r, confidence, least_loss, least_range):
        if self.growth and (self.widest or least_loss):
            r = r * min(1, self.growth * (self.widest or least_loss) / abs(r).max())
        self.widest = max(self.widest * (1 - 1 / self.memory), abs(r).max(), least_range)
        decay = 1 - confidence / self.memory
        own = np.maximum(self.own * decay, abs(r))
        self.own = np.where(own > 0, np.maximum(own, max(self.floor * self.widest, least_range)), 0)
        self.regret = self.regret * decay + r
        self.variance = self.variance * decay + r**2


class Records:
    """Weights by a power of the recent losses, as docs/method.md describes them."""

    def __init__(self, n, power, memory, caution):
        self.power, self.memory, self.caution = power, memory, caution
        self.own, self.reference = np.zeros((2, n))
        self.usual = 1.0

    def shortfalls(self, n_ties):
        tied = n_ties * self.usual + 1e-290
        return (self.own + tied) / (self.reference + tied)

    def weights(self, trust):
        shortfalls = self.shortfalls(self.caution)
        weights = trust * np.maximum(shortfalls.min() / shortfalls, 1e-6) ** self.power
        return weights / weights.sum()

    def add(self, losses, awake, reference, usual):
        decay = 1 - awake / self.memory
        self.own = self.own * decay + awake * losses
        self.reference = self.reference * decay + awake * reference
        self.usual = usual


def _two_middle(values):
    ranked = np.sort(values)
    return ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]


class Guard:
    """The default's guard for one output, as docs/method.md describes it."""

    def __init__(self):
        self.outcomes = []
        self.move = self.leap = self.usual_error = self.floor = self.ceiling = 0.0

    def distance(self, values):
        return np.min([abs(values - outcome) for outcome in self.outcomes[-2:]], axis=0)

    def judge(self, row):
        """Return the scale, and each forecast's confidence, closeness and sanity."""
        awake = ~np.isnan(row)
        x, given = np.nan_to_num(row), row[awake]
        deviations = abs(given - np.median(given))
        if self.outcomes:
            distances = self.distance(x)
            scale = self._scale(given, deviations)
            sane = distances <= self._absurd(scale)
        else:
            centre = min(_two_middle(given), key=abs)
            distances = abs(x - centre)
            scale = 1000 * (_two_middle(abs(given - centre))[0] or abs(centre))
            sane = distances <= 4 * scale
        confidence = awake * np.clip(2 - distances / (2 * scale), 0, 1)
        reach = 2 * np.median(deviations)
        away = abs(x - np.median(given))
        nearness = np.divide(reach, away, out=np.ones(len(x)), where=away > reach)
        closeness = confidence * np.maximum(nearness, 1e-9) ** 2
        return scale, confidence if self.outcomes else closeness, closeness, awake & sane

    def _scale(self, given, deviations):
        band, nearest = self.ceiling - self.floor, self.distance(given).min()
        scale = max(self.move, band / 2, nearest, 3 * self.usual_error, self.leap)
        majority = self.distance(np.array(_two_middle(given))).min()
        agrees = len(self.outcomes) < 16 or _two_middle(deviations)[1] < majority / 4
        return max(scale, majority) if agrees and majority <= self._absurd(scale) else scale

    def _absurd(self, scale):
        return max(100 * scale, 20 * abs(self.outcomes[-1]))

    def observe(self, row, prediction, outcome, scale):
        t = len(self.outcomes)
        error = min(abs(outcome - prediction), 4 * scale)
        self.usual_error += (error - self.usual_error) / min(t + 1, 12)
        self.leap *= 0.9999
        if t >= 2:
            move = self.distance(outcome)
            if move > 4 * min(scale, max(self.move, self.usual_error)):
                if np.nanmin(abs(row - outcome)) <= move / 2:
                    self.leap = max(self.leap, move)
                else:
                    move = min(move, 4 * scale)
            self.move = max(0.999 * self.move, move)
            level = np.median([*self.outcomes[-2:], outcome])
            decay = 0.999 if t > 2 else 0.0
            self.floor = level + decay * min(self.floor - level, 0)
            self.ceiling = level + decay * max(self.ceiling - level, 0)
        self.outcomes.append(outcome)


class Default:
    """The whole default under squared loss. A ticket is a dict of all that was said."""

    def __init__(self, n, guard=True):
        equal = np.full(n, 1 / n)
        self.guard = Guard() if guard else None
        self.robust, self.latest = Records(n, 8, 128, 8), Records(n, 32, 1.6, 0)
        self.slow, self.quick = BoldSquint(equal, 4, 128), BoldSquint(equal, 3, 6)
        self.plain = LearnedRangeSquint(equal)
        prior = [12, 1, 2, 6, 8, 12] if guard else [12, 1, 2, 6, 8]
        self.blender = BoldSquint(prior, 6, 1024, floor=0.1)
        self.referee = BoldSquint([0.999, 0.001], 6, 1024, floor=1, growth=None)
        self.top = LearnedRangeSquint([0.998, 0.001, 0.001] if guard else [0.999, 0.001])
        self.usual_loss, self.n_rounds = 0.0, 0

    def _judge(self, row):
        if self.guard:
            return self.guard.judge(row)
        awake = 1.0 - np.isnan(row)
        return None, awake, awake, awake

    def _confidences_of_referee(self, row, confidence, sane):
        shortfalls = np.where(np.isnan(row), np.inf, self.robust.shortfalls(0.01))
        leader = shortfalls.argmin()
        if self.n_rounds == 0 or confidence[leader] == 1 or not sane[leader]:
            return np.array([1.0, 0.0])
        lead = shortfalls[confidence > confidence[leader]].min() / shortfalls[leader]
        return np.array([1 / lead**2, 1 - confidence[leader]])

    def issue(self, row):
        x = np.nan_to_num(row)
        _, confidence, closeness, sane = self._judge(row)
        blended = [self.robust.weights(closeness) @ x]
        for learner in (self.latest, self.slow, self.quick, self.plain):
            blended.append(learner.weights(confidence) @ x)
        plain = blended[-1]
        if self.guard:
            blended.append(np.median(x[confidence > 0]))
        blend = self.blender.weights(1.0) @ blended

        disputed = np.array([blend, self.robust.weights(sane) @ x])
        in_dispute = self._confidences_of_referee(row, confidence, sane)
        finalists = [self.referee.weights(in_dispute) @ disputed, plain]
        if self.guard:
            finalists.append(np.median(x[sane]))
        return {
            "row": row,
            "n_rounds": self.n_rounds,
            "blended": np.array(blended),
            "disputed": disputed,
            "in_dispute": in_dispute,
            "belief": self.referee.weights(in_dispute)[1],
            "finalists": np.array(finalists),
            "prediction": self.top.weights() @ finalists,
        }

    def settle(self, ticket, outcome):
        row, prediction = ticket["row"], ticket["prediction"]
        x = np.nan_to_num(row)
        scale, confidence, closeness, sane = self._judge(row)
        believed = np.maximum(confidence, ticket["belief"] * sane)
        self._keep_records(row, closeness, believed, prediction, outcome)

        def learn(learner, inputs, trust, counts=1.0, patience=0.0):
            if np.ptp(inputs[trust > 0]) < 1e-12:
                return
            mean = learner.weights(trust) @ inputs
            r = counts * trust * 2 * (mean - outcome) * (mean - inputs)
            if isinstance(learner, LearnedRangeSquint):
                learner.add(r)
                return
            least_loss = counts * ((inputs - outcome) ** 2)[trust > 0].min()
            delay = min(self.n_rounds - ticket["n_rounds"], 64)
            learner.add(r, trust, least_loss, counts * patience * delay * self.usual_loss)

        learn(self.slow, x, confidence)
        learn(self.quick, x, confidence, patience=0.2)
        learn(self.plain, x, confidence)
        blended, finalists = ticket["blended"], ticket["finalists"]
        learn(self.blender, blended, np.ones(len(blended)), self.usual_loss**-0.5, patience=1.5)
        learn(self.referee, ticket["disputed"], ticket["in_dispute"])
        learn(self.top, finalists, np.ones(len(finalists)))
        if self.guard:
            self.guard.observe(row, prediction, outcome, scale)
        self.n_rounds += 1

    def _keep_records(self, row, closeness, believed, prediction, outcome):
        losses = np.nan_to_num((row - outcome) ** 2)
        reference = np.average(losses, weights=closeness)
        loss = 0.98 * (prediction - outcome) ** 2 + 0.02 * reference
        counts = min(1, 100 * self.usual_loss / loss) if self.usual_loss else 1
        memory = 2 if counts * loss < self.usual_loss / 100 else 12
        self.usual_loss += (counts * loss - self.usual_loss) / min(self.n_rounds + 1, memory)
        losses = np.minimum(losses, reference + believed * losses)
        losses = np.minimum(counts * losses, 100 * max(counts * reference, self.usual_loss))
        for records in (self.robust, self.latest):
            records.add(losses, 1.0 - np.isnan(row), counts * reference, self.usual_loss)


def default_tickets(X, y, batch_size=1, delay=0, guard=True):
    """Issue batch by batch, and after each settle the rows that lie `delay` or more back."""
    default, tickets = Default(X.shape[1], guard), []
    for start in range(0, len(y), batch_size):
        tickets += [default.issue(row) for row in X[start : start + batch_size]]
        for t in range(default.n_rounds, len(tickets) - delay):
            default.settle(tickets[t], y[t])
    return tickets
