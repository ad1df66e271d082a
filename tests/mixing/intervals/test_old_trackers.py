"""The stage goes on from the tracker of format 2, with intervals of about the same width."""

import numpy as np
import pytest
from interval_cases import play, rounds_of

from sqensemble._compat._intervals import state_from_track
from sqensemble.mixing.intervals import IntervalStage

# What that release saved for the 50% and 95% intervals, and the ends that it then gave.
TRACKS = [
    ((0, 0.0, 0.0), [0, 0, 0, 0], [-8.4029, -1.4603, 1.4603, 8.4029]),
    ((3, 2.919352, 3.930321), [-0.0025, -0.025, 0.025, -0.0025], [-10.99, -2.712, 3.025, 10.99]),
    ((500, 4.8233, 12.3364), [-0.62375, -0.5002, 0.2752, 0.42625], [-4.121, -0.575, 6.902, 20.76]),
]


@pytest.mark.parametrize(("noise", "shifts", "expected"), TRACKS)
def test_the_stage_goes_on_from_a_saved_tracker(noise, shifts, expected):
    names = ["noise.count", "noise.scale", "noise.peak", "noise.n_quiet"]
    track = {name: np.array([value], float) for name, value in zip(names, [*noise, 0], strict=True)}
    saved = state_from_track(track | {"shifts": np.array([shifts], float)})
    stage = IntervalStage([0.95, 0.5])
    states = stage.load_states({f"0.{name}": values for name, values in saved.items()}, 1)
    errors = 7 * np.random.default_rng(0).exponential(size=10) - 3
    rounds = rounds_of(stage, np.full(10, 100.0), 100 + errors)
    play(stage, rounds, states=states)
    np.testing.assert_allclose(rounds.ends[0, 0] - 100, expected, rtol=0.07)
    assert np.isfinite(rounds.ends).all()
