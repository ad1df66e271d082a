"""The corrections as their formulas read, in slow NumPy, and ways to run them on rounds."""

import numpy as np
from scipy import special

from sqensemble.mixing._constants import _correction as constants
from sqensemble.mixing._constants._choice import CHOICE_BOLDNESS, CHOICE_MEMORY
from sqensemble.mixing._schedule import ISSUE, in_batches

_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(200)


def run(stage, rounds, delay=0, states=None):
    """Return what a stage predicts row by row."""
    n_rows, n_outputs = rounds.predictions.shape
    rounds = rounds.replace(predictions=rounds.predictions.copy())
    states = stage.new_states(1) if states is None else states
    schedule = in_batches(0, n_rows, n_rows, 1, delay)
    stage.run(states, rounds, stage.new_tickets(n_rows, n_outputs), schedule)
    return rounds.predictions


def follow(literal, rounds, delay=0):
    """Return what a literal correction predicts row by row."""
    n_rows = len(rounds.predictions)
    answers, tickets, stamps, weights = [], [], [], []
    for action, t in in_batches(0, n_rows, n_rows, 1, delay):
        if action == ISSUE:
            tickets.append(literal.candidates(rounds.forecasts[t], rounds.predictions[t]))
            stamps.append(len(weights))
            answers.append(literal.squint.weights() @ tickets[t])
        elif rounds.weights[t] > 0 and not np.isnan(rounds.outcomes[t]).any():
            n_between = len(weights) - stamps[t]
            weights.append(rounds.weights[t])
            weight = weights[-1] / np.mean(weights)
            literal.learn(rounds.forecasts[t], tickets[t], rounds.outcomes[t], weight, n_between)
    return np.array(answers)


class LiteralSquint:
    def __init__(self, prior):
        self.prior = np.array(prior)
        self.regret = np.zeros(len(prior))
        self.variance = np.zeros(len(prior))

    def weights(self):
        etas = _NODES[:, None] / 2
        exponents = CHOICE_BOLDNESS * (etas * self.regret - etas**2 * self.variance)
        weights = self.prior * (_NODE_WEIGHTS @ np.exp(exponents))
        return weights / weights.sum()

    def learn(self, losses, limit=constants.LARGEST_REGRET, share=1):
        regrets = self.weights() @ losses - losses
        regrets /= max(1, np.abs(regrets).max() / limit)
        kept = 1 - 1 / CHOICE_MEMORY
        self.regret = kept * self.regret + share * regrets
        self.variance = kept * self.variance + share * regrets**2


def class_inputs(forecasts, mixture, prior, labels):
    """Return each output's offset, and its row of inputs."""

    def floored_log(p, floor):
        return np.log(p + floor) - np.log(1 - p + floor) if labels else np.log(p + floor)

    awake = np.isfinite(forecasts).all(axis=0) & (prior > 0)
    offsets = floored_log(mixture, constants.MIXTURE_FLOOR / (2 if labels else len(mixture)))
    deviations = np.zeros(forecasts.shape)
    deviations[:, awake] = floored_log(forecasts[:, awake], constants.MEMBER_FLOOR)
    deviations[:, awake] -= floored_log(mixture, constants.MEMBER_FLOOR)[:, None]
    inputs = [
        constants.SHARPNESS_SPREAD * offsets,
        constants.LINEAR_SPREAD * (2 * mixture - 1 if labels else mixture),
        constants.CONSENSUS_SPREAD * deviations[:, awake].mean(axis=1),
        constants.MEMBER_SPREAD * deviations / np.sqrt(awake.sum()),
        constants.CLASS_SPREAD * np.eye(len(mixture)),
    ]
    return offsets, np.column_stack(inputs)


class LiteralRecalibration:
    def __init__(self, prior, n_outputs, loss, labels):
        self.prior, self.loss, self.labels = prior, loss, labels
        self.theta = np.zeros(3 + len(prior) + n_outputs)
        self.covariance = np.eye(len(self.theta))
        self.squint = LiteralSquint(constants.CLASS_CANDIDATE_PRIOR)

    def corrected(self, forecasts, mixture):
        offsets, inputs = class_inputs(forecasts, mixture, self.prior, self.labels)
        link = special.expit if self.labels else special.softmax
        return link(offsets + inputs @ self.theta), inputs

    def candidates(self, forecasts, mixture):
        awake = np.isfinite(forecasts).all(axis=0)
        mean = np.average(forecasts[:, awake], axis=1, weights=self.prior[awake])
        return np.array([mixture, self.corrected(forecasts, mixture)[0], mean])

    def learn(self, forecasts, said, outcome, weight, delay):
        corrected, inputs = self.corrected(forecasts, said[0])
        gradient = (corrected - outcome) @ inputs
        precision = np.linalg.inv(self.covariance)
        covariance = np.linalg.inv(
            precision + constants.CURVATURE * weight * np.outer(gradient, gradient)
        )
        self.theta = self.theta - weight * covariance @ gradient
        if len(gradient) > constants.MOST_DENSE:
            covariance = np.diag(np.diag(covariance))
        self.covariance = covariance + constants.DRIFT * (np.eye(len(gradient)) - covariance)

        if self.labels:
            said, outcome = np.hstack([said, 1 - said]), np.hstack([outcome, 1 - outcome])
        if self.loss == "log":
            losses = -np.log(said + constants.SCORING_FLOOR) @ outcome
        else:
            losses = constants.BRIER_FACTOR * ((said - outcome) ** 2).sum(axis=1)
        self.squint.learn(weight * losses)


class LiteralRescaling:
    """For one output under the pinball loss, or under squared loss if the quantile is None."""

    def __init__(self, quantile):
        self.quantile = quantile
        self.intercept = self.scale = 0.0
        self.past = []  # the answers that were learned from, each with its weight
        self.n_errors = 0
        self.usual_error = self.usual_slope = self.peak = 0.0
        self.squint = LiteralSquint(constants.NUMBER_CANDIDATE_PRIOR)

    def slope(self, error):
        return 2 * error if self.quantile is None else (error > 0) - self.quantile

    def candidates(self, forecasts, plain):
        return np.array([plain, plain + self.intercept + self.scale * plain])

    def moments(self):
        """Return the fading mass, mean and scatter of the past answers."""
        answers, weights = np.array(self.past).T
        weights = weights * (1 - 1 / constants.LINE_MEMORY) ** np.arange(len(weights))[::-1]
        centre = np.average(answers, weights=weights)
        return weights.sum(), centre, weights @ (answers - centre) ** 2

    def learn(self, forecasts, said, outcome, weight, delay):
        if self.n_errors:
            errors = said[:, 0] - outcome[0]
            losses = errors**2 if self.quantile is None else errors * self.slope(errors)
            share = 1 / min(1 + delay, constants.LONGEST_DELAY)
            limit = constants.LARGEST_REGRET * self.peak / self.usual_error
            self.squint.learn(weight * losses / (self.usual_error * self.usual_slope), limit, share)

        plain = said[0, 0]
        error = plain + self.intercept + self.scale * plain - outcome[0]
        self.n_errors += 1
        if self.n_errors == 1 or (self.n_errors == 2 and abs(error) < self.usual_error):
            self.usual_error, self.usual_slope = abs(error), abs(self.slope(error))
            self.peak = abs(error)
        if self.n_errors == 1:
            return
        error = np.clip(error, -constants.GROWTH * self.peak, constants.GROWTH * self.peak)
        self.peak = max(self.peak * (1 - 1 / constants.LINE_MEMORY), abs(error))
        rate = 1 / min(self.n_errors, constants.USUAL_MEMORY)
        self.usual_error += rate * (abs(error) - self.usual_error)
        self.usual_slope += rate * (abs(self.slope(error)) - self.usual_slope)
        residual = -self.slope(error) * self.usual_error / self.usual_slope

        ridge = self.usual_error * self.peak / constants.SCALE_SPREAD**2
        if self.past:
            _, centre, scatter = self.moments()
            weight = min(weight, (scatter + ridge) / (plain - centre) ** 2)
        self.past.append((plain, weight))
        mass, centre, scatter = self.moments()
        change = weight * residual * (plain - centre) / (scatter + ridge)
        self.scale += change
        self.intercept += weight * residual / (mass + constants.LEVEL_CAUTION) - change * centre
