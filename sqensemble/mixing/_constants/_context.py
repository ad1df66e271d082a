"""The constants of the weights by context. The choice itself is that of `_correction`."""

# After n outcomes in a context, its own answer counts n / (n + this), and the overall one the rest.
CONTEXT_CAUTION = 10.0
# Squint's prior on the overall answer, and on the context's own.
CONTEXT_PRIOR = (0.5, 0.5)
# Regrets are in units of the context's usual loss, which is a mean over about so many rounds.
CONTEXT_UNIT_MEMORY = 100.0
# The most that one round's regret counts for, in those units.
CONTEXT_LARGEST_REGRET = 1.0
