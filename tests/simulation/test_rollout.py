"""The simulation again, while a changed config is rolled out, journals expire and an output topic comes and goes."""

import contextlib
import logging

import pytest

from tests.simulation.bad_data import rerun
from tests.simulation.verdict import _accounts_for_every_input, _journal_steps, _outputs_by_pipeline
from tests.simulation.world import CONFIGS, World
from tests.support.live import MODELS
from tickcast.engine.config import PipelineConfig
from tickcast.live.runner import Runner
from tickcast.live.services import Services
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint
from tickcast.state.format import encode

_MORE = {"levels": [0.025], "models": MODELS | {"extra": {"kind": "white_noise", "warm_up": 2}}}
NEW = {name: PipelineConfig.parse(config.model_dump() | _MORE) for name, config in CONFIGS.items()}


class Rollout(World):
    """Once half the data is out, a worker that takes a pipeline has either config. The last has the new one."""

    def __init__(self, seed):
        super().__init__(seed)
        self.half, self.deleted, self.is_healing = len(self.unsent) // 2, {}, False

    def _work(self, process):
        for name in sorted(process.owned - process.runners.keys()):
            is_new = self.is_healing or (len(self.unsent) < self.half and self.odds(0.5))
            services = Services(self.log, self.store, self.settings, process, host=process)
            process.runners[name] = Runner(services, (NEW if is_new else CONFIGS)[name])
        super()._work(process)
        process.runners = {name: runner for name, runner in process.runners.items() if not runner.failure}

    def _turn(self):
        if self.odds(0.03):
            self._expire(self.random.choice(sorted(CONFIGS)))
        if self.deleted and self.odds(0.2):
            self._mend()
        elif not self.deleted and self.odds(0.01):
            scores = self.settings.topics.scores
            self.deleted[scores] = self.log.topics.pop(scores)
        super()._turn()

    def _expire(self, name):
        """Retention takes all up to the newest snapshot's record, and the marker after it."""
        if (newest := next(self.store.valid(name), None)) and newest.journal_offset != NO_JOURNAL:
            self.log.trim((self.settings.topics.journal(name), 0), newest.journal_offset + 2)

    def _mend(self):
        self.log.topics |= self.deleted
        self.deleted = {}

    def _heal(self):
        self._mend()
        self.is_healing = True
        super()._heal()


@pytest.mark.parametrize("seed", range(10))
def test_seed(seed):
    world = Rollout(seed)
    with contextlib.ExitStack() as stack:
        logging.disable()
        stack.callback(logging.disable, logging.NOTSET)
        stack.callback(world.store.wipe)
        world.run()
    assert all("the level 0.025 is removed" in str(failure) for failure in world.failures)
    outputs, topics = _outputs_by_pipeline(world), world.settings.topics
    for name, config in NEW.items():
        steps, pipeline = _journal_steps(world, name), world.start_of(name)
        assert sum(isinstance(step, dict) and step["kind"] == "config" for step in steps) <= 1
        _accounts_for_every_input(world, name, steps, outputs[name].pop(topics.dead_letters, []))
        outputs[name].pop(topics.revisions, None)
        assert outputs[name] == rerun(pipeline, steps)
        live = world.survivor.runners[name].session.pipeline
        assert live.config.identity() == config.identity()
        assert encode(Checkpoint.of(live)) == encode(Checkpoint.of(pipeline))
