"""The default rule. docs/method.md says what each part is for."""

import numpy as np

from sqensemble.rules._bank import settings

_OWN_RANGE = 1e-6  # the narrowest range of an expert, relative to the widest

PLAIN = settings()
LINEARIZED = [PLAIN] + [
    settings(boldness=boldness, memory=memory, range_floor=_OWN_RANGE)
    for boldness, memory in [(4, 256), (16, 16), (4, 4)]
]
# For when one expert is simply the best: this competes with that expert, not with combinations.
ON_OWN_LOSSES = settings(boldness=16, memory=4, range_floor=_OWN_RANGE)
BLENDER = settings(boldness=4, memory=512)

# The top is a plain Squint over the plain mixture and the blender, which gives the guarantee. Its
# prior favours the blender, because one huge error can freeze the top where it stands.
TOP_PRIOR = np.array([0.001, 0.999])
