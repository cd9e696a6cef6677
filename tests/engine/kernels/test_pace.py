import numba
import pytest

from tickcast.engine.kernels.cpu.runtime import threads
from tickcast.engine.kernels.cpu.runtime.pace import Pace


def mean_seconds(pace, helped_seconds, calls=50_000):
    """Of calls that take 1 without help."""
    total = 0.0
    for call in range(calls):
        helped = pace.rest <= 0
        total += (seconds := helped_seconds(call) if helped else 1.0)
        pace.record(helped, seconds)
    return total / calls


@pytest.mark.parametrize(
    ("helped_seconds", "expected"),
    [
        (lambda call: 0.6, 0.6),
        (lambda call: 50.6 if call % 1000 == 999 else 0.6, 0.65),
        (lambda call: 50.6 if call % 50 == 49 else 0.6, 1.0),
        (lambda call: 1.5, 1.0),
    ],
    ids=["always quicker", "rare stalls", "frequent stalls", "always slower"],
)
def test_the_cost_is_near_that_of_the_better_choice(helped_seconds, expected):
    assert mean_seconds(Pace(), helped_seconds) == pytest.approx(expected, rel=0.05)


def test_it_follows_a_machine_that_turns_busy_and_calm_again():
    pace = Pace()
    costs = [mean_seconds(pace, lambda _, seconds=seconds: seconds) for seconds in (0.6, 3.0, 0.6)]
    assert costs == pytest.approx([0.6, 1.0, 0.6], rel=0.05)


def test_the_first_call_starts_the_helpers_and_the_next_five_are_timed_without(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    pace = Pace()
    helped = [pace.run(lambda board, _: board is not threads.board_for(1), 2) for _ in range(7)]
    assert helped == [True, *[False] * 5, True]
