from tests.chaos.storm import Outcome, Storm
from tests.support.live import config_of, days, expected


def test_one_fault_of_each_kind_costs_nothing(broker, tmp_path):
    outcome = Storm({1: broker}, tmp_path, seed=0).run(faults=5)
    assert outcome.is_clean and outcome.faults == 5, (str(outcome), outcome.problems)


def test_the_count_sees_each_kind_of_damage():
    wanted, other = (expected(config_of(), days(20, seed=seed))["tickcast.forecasts"] for seed in (0, 1))
    outcome = Outcome()
    outcome.compare(wanted, [*wanted[1:-3], *wanted[5:7], *other[-3:]])
    assert (outcome.lost, outcome.repeated, outcome.changed, outcome.is_clean) == (1, 2, 3, False)
