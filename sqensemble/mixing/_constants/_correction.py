"""The constants of the stages that `debias=True` adds, and of the fit to rows without an order."""

# Squint's choice between the corrected answer and the others.

# The largest regret of one round, so that one surprise or mistyped outcome decides nothing.
# For numbers it is multiplied by the ratio of the largest recent error to the usual one.
LARGEST_REGRET = 3.0
# The share of the prior that moves to the corrected answer after a fit to rows without an order.
FITTED_SHARE = 0.98

# Recalibrating probabilities.

# Prior weights of the mixture, the corrected answer, and the members' plain mean. The mean starts
# ahead because nothing has to be learned for it.
CLASS_CANDIDATE_PRIOR = (1 / 6, 2 / 6, 3 / 6)
# Divided among the classes, and added to the mixture before its logarithm. So a zero can be raised.
MIXTURE_FLOOR = 2e-4
# Added before a member is compared with the mixture. So a hard zero is a vote and not a veto.
MEMBER_FLOOR = 0.01
# Added to a candidate's probability when it is scored by log loss, which keeps that finite.
SCORING_FLOOR = 1e-6
# Brier losses are multiplied by this. Where a class is rare they are far smaller than log losses.
BRIER_FACTOR = 2.0

# The standard deviations of the coefficients before any outcome, for each kind of input.
SHARPNESS_SPREAD = 0.2  # the mixture's logarithm
LINEAR_SPREAD = 0.7  # the mixture itself, which moves middling probabilities and not the extremes
CONSENSUS_SPREAD = 0.5  # the mean of the members' logarithms, less the mixture's
MEMBER_SPREAD = 0.5  # one member's logarithm, likewise; divided by √(members awake)
CLASS_SPREAD = 0.6  # the constant of a class

# The share of a squared gradient that counts as curvature. Below one, because the first gradients
# of a model that is far off overstate it.
CURVATURE = 0.5
# The share of the prior covariance that returns in each round, so that learning never stops.
DRIFT = 2e-5
# Up to this many coefficients have a full covariance. More have only variances, at linear cost.
MOST_DENSE = 40

# Rescaling numbers.

# Rounds over which the line forgets.
LINE_MEMORY = 512.0
# Rounds without any error of level that the line starts from.
LEVEL_CAUTION = 16.0
# About twice the error of scale that is expected before any outcome.
SCALE_SPREAD = 0.5
# The most that one error counts for, as a multiple of the largest error lately.
GROWTH = 3.0
# The most that one slope of the percentage loss counts for, in usual slopes.
STEEPEST = 8.0
# Rounds over which the usual error and the usual slope of the loss are averaged.
USUAL_MEMORY = 32.0
# Rounds further apart than this are taken to err independently, however late the outcomes are.
LONGEST_DELAY = 16.0
# Prior weights of the combiner's answer and of the corrected one.
NUMBER_CANDIDATE_PRIOR = (0.7, 0.3)

# Fitting to rows without an order.

# Under log loss the members' prior counts as this many rows. Where a class is rare, a handful of
# rows would otherwise decide the weights.
PRIOR_ROWS = 2.0
# Or as this share of the rows, if a recalibration follows. That weighs the members again, and does
# better from a mixture that has dropped none of them.
PRIOR_SHARE = 0.02
# A row of numbers is left out if its error is this many times the 99th percentile of errors.
MISTYPED = 20.0
