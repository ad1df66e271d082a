"""The constants of the stream combiner. docs/method.md shows where each one enters."""

# The candidates that mix the experts. A memory is a number of rounds.

# "robust" weighs by a long record. Its caution is the number of tied rounds that a record starts
# from, so that the first few outcomes decide little.
ROBUST_POWER = 8
ROBUST_MEMORY = 128
ROBUST_CAUTION = 8.0
# "latest" follows whoever was right in the last round or two.
LATEST_POWER = 32
LATEST_MEMORY = 1.6
# "slow" is a bold Squint for a combination that drifts.
SLOW_BOLDNESS = 4.0
SLOW_MEMORY = 128
# "quick" is one for errors that persist from row to row. Its range is at least so many usual
# losses for each round of delay, because a late outcome says little about the next row.
QUICK_BOLDNESS = 3.0
QUICK_MEMORY = 6
QUICK_PATIENCE = 0.2
# The memories of the two constants that `debias=True` learns. A named rule gets the lasting one.
LASTING_BIAS_MEMORY = 256
RECENT_BIAS_MEMORY = 12
# The Squint under such a constant is cautious, so that the two do not chase the same error.
DEBIASED_BOLDNESS = 1.0
DEBIASED_MEMORY = 512

# Choosing among the candidates.

# The blender's prior. Most of it lies on candidates that stay near the median or the mean.
BLENDER_PRIOR = {
    "robust": 12.0,
    "latest": 1.0,
    "slow": 2.0,
    "quick": 6.0,
    "lasting bias": 2.0,
    "recent bias": 1.0,
    "guarded median": 12.0,
    "plain": 8.0,
}
# The boldness and the memory of the blender and of the referee.
CHOICE_BOLDNESS = 6.0
CHOICE_MEMORY = 1024
# No candidate's range is below this share of the widest. One that is mostly near the blend would
# otherwise hold its weight through the rare rounds that matter, such as promotions.
BLENDER_RANGE_FLOOR = 0.1
# Rounds that were pending together err together. So the blender's range is at least this many
# usual losses for each round of delay.
BLENDER_PATIENCE = 1.5
# Rounds further apart than this are taken to err independently.
LONGEST_DELAY = 64.0
# The prior of a candidate that must do no harm before it has proved itself: "trusting" at the
# referee, and "plain" and "median" at the top.
LONG_SHOT = 0.001

# What one bad value can do.

# A bold Squint's range, and the guard's scale, grow at most by this factor in a round.
GROWTH = 4.0
# In a record, a round counts for at most so many usual losses.
SURGE = 100.0
# In a record, a log loss counts as if the probability had been at least this.
LEAST_PROBABILITY = 1e-4
# In a learned constant, a round counts for at most so many usual errors.
BIAS_GLITCH = 8.0

# Usual sizes, which are fading means.

# The memory of the usual loss and of the usual error.
USUAL_MEMORY = 12
# The memory of the usual loss while it is a surge above the present one, as after a wild start.
RECOVERY_MEMORY = 2
# The experts' share in the usual loss, which keeps it from vanishing while we are exact.
POOL_SHARE = 0.02
# The memory of the usual error and slope that size the steps of a learned constant.
BIAS_STEP_MEMORY = 32

# The guard.

# Confidence is full up to this many scales from the last outcomes, and zero from twice as many.
TRUSTED_SCALES = 2.0
# The factor by which the outcomes' largest move, and their band, shrink in a round.
MOVE_DECAY = 0.999
# The same for a leap that an expert foresaw. A peak once in a year of hours is still remembered.
LEAP_DECAY = 0.9999
# An expert foresaw a leap if its error was at most this share of the leap.
FORESEEN = 0.5
# The scale is at least so many of our usual errors.
USUAL_ERRORS = 3.0
# For so many rounds the outcomes have not shown how far they move, nor the records who is best.
YOUNG = 16
# The pool agrees if half of it lies within this share of its distance from the last outcomes.
AGREEMENT = 0.25
# A forecast is absurd if it lies beyond both so many scales, and so many times the last outcome.
ABSURD_SCALES = 100.0
ABSURD_FACTOR = 20.0
# Before any outcome, the scale is so many median deviations of the forecasts.
COLD_DEVIATIONS = 1000.0
# The scale then, if half of the pool says zero and so gives no unit.
COLD_SCALE_AT_ZERO = 1e4
# Closeness is one within so many median deviations of the median forecast.
CLOSE_DEVIATIONS = 2.0
# The tied rounds in the records that measure a leader's lead. They keep a perfect lead finite.
LEAD_CAUTION = 0.01
# The referee's odds on "trusting" are multiplied by this power of the leader's lead.
LEAD_POWER = 2
# The user is told when a leader is set aside, if it leads by this factor. Less may be chance.
CLEAR_LEAD = 1.5
# A forecast is reported as a failure at so many times the largest outcome, after so many rounds.
WILD_FACTOR = 1e4
WILD_AFTER = 10

# After `fit`, and after a change of the pool.

# In the weights' average over time, a round counts as this power of its number.
STEADY_POWER = 3
# The latest weights have strayed if their experts' records are so many times worse than the
# average's.
STRAYED = 2.0
# When a learner starts again from what was known, this share of its prior stays as it was.
OPEN_MIND = 0.05
