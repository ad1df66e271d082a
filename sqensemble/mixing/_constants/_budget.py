"""The constants that decide who runs under a budget. Memories are per stint."""

# The same members run for a stint of at least this many rows. Shorter stints try more members, and
# longer ones judge each better.
STINT = 20

# Unless the user gives a structure, this share of the slots carries the prediction, rounded down.
CARRIERS_SHARE = 2 / 3

# A member is judged by the loss of a forecast that goes this far from the ensemble's to its own.
# So one that errs differently from the ensemble counts for more than a twin of the leader.
STEP_TO_MEMBER = 0.5

# Losses are measured in units of the ensemble's usual loss in a stint, a mean with this memory.
USUAL_LOSS_MEMORY = 0.98
# A stint in which the ensemble lost much more than usual counts as at most so many usual ones.
HEAVIEST_STINT = 8.0
# A stint weighs no more once the member has lost so many units more than the ensemble. A wild
# start, or one failure, would otherwise never be lived down.
LARGEST_EXCESS = 2.0
# The share of the evidence about a member that is left after a stint in which it ran, or rested.
RUNNING_MEMORY = 0.995
RESTING_MEMORY = 0.975

# A member on trial joins the mixture if its relative loss, which lies in [−1, 1], is below this.
LARGEST_LOSS_IN_MIXTURE = 0.2
# A member that has run for so many stints without a forecast is taken for one that has none.
SILENT_STINTS = 4

# The trial slots go to the least of: maturity · relative loss − OPTIMISM / √(stints run of late).
OPTIMISM = 0.08
# The memory of that count. As it fades, a resting member gets the benefit of the doubt again.
EXPERIENCE_MEMORY = 0.985
# The maturity after n stints is n / (n + YOUTH), so a poor start does not dismiss a member.
YOUTH = 4
# Once in so many stints, one trial slot goes to the member that has rested longest, however bad.
LONGEST_RESTING_EVERY = 2

# The share of its past that Component iProd keeps at each stint, so that it follows a drift.
CHOICE_MEMORY = 0.6
# Its horizon, in stints. With so short a memory, smaller learning rates would have no use.
CHOICE_HORIZON = 2

# `fit` searches a table in rungs. From each to the next, one in so many members goes on.
SHRINKAGE_PER_RUNG = 3
# For each trial slot, the search fits on so many times the rows of the table. A member of a pool
# without a budget is fitted on about three times as many as the table has.
PASSES_OF_SEARCH = 2
# No rung fits on more than this share of the table, so that rows are left to score on.
LARGEST_SHARE_TO_FIT = 2 / 3
# On a table so small that each member would get fewer rows than this, fewer members are tried.
FEWEST_ROWS_TO_FIT = 8
# A rung scores on at least so many rows, if the table has them.
FEWEST_ROWS_TO_SCORE = 32
