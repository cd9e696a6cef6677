"""Topics that are set up badly, expire or vanish."""

import pytest

from tests.app.live.test_recovery import DATA, INPUT, fails, finishes, started, trickle
from tests.support.live import Rig
from tickcast.connectors.inspection import Inspection, TopicFacts
from tickcast.connectors.log import Message
from tickcast.live.doctor import examine
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder

SAFE = {"cleanup.policy": "delete", "min.insync.replicas": "2", "retention.ms": "-1"}
JOURNAL = "tickcast.journal.p"


class Described:
    def __init__(self, topic=None, refused=(), settings=None, **facts):
        self.topic, self.refused, self.facts = topic, frozenset(refused), facts | {"settings": SAFE | (settings or {})}

    def inspect(self, topics, *_):
        good = {"replicas": 3, "in_sync": 3, "settings": SAFE}
        facts = {name: TopicFacts(**good | (self.facts if name == self.topic else {})) for name in topics}
        return Inspection(3, facts, self.refused)


@pytest.mark.parametrize(
    ("log", "level", "words"),
    [
        (Described(INPUT[0], settings={"cleanup.policy": "compact,delete"}), "error", "is compacted"),
        (Described(JOURNAL, settings={"cleanup.policy": "compact"}), "error", "is compacted"),
        (Described("tickcast.risk", settings={"cleanup.policy": "compact"}), "warning", "is compacted"),
        (Described(JOURNAL, settings={"retention.ms": "1000"}), "warning", "retention.ms=-1"),
        (Described(JOURNAL, partitions=2), "error", "exactly one"),
        (Described(JOURNAL, replicas=1, in_sync=1), "warning", "replication factor of 1"),
        (Described(JOURNAL, in_sync=2), "warning", "2 of its 3"),
        (Described(JOURNAL, settings={"min.insync.replicas": "1"}), "warning", "min.insync.replicas=2"),
        (Described(JOURNAL, settings={"min.insync.replicas": "3"}), "warning", "stops when one broker does"),
        (Described(JOURNAL, settings={"unclean.leader.election.enable": "true"}), "warning", "unclean"),
        (Described("tickcast.risk", settings={"max.message.bytes": "1000"}), "warning", "max.message.bytes"),
        (Described("tickcast.risk", rights={"READ", "DESCRIBE"}), "error", "lacks: WRITE"),
        (Described(JOURNAL, rights={"READ", "WRITE", "DESCRIBE"}), "warning", "DELETE"),
        (Described(refused=[JOURNAL]), "error", "transactional id"),
        (Described(refused=["tickcast.workers"]), "error", "READ on the group"),
    ],
)
def test_each_fault_is_the_one_finding(log, level, words):
    [finding] = examine(log, LiveSettings(), ["p"])
    assert finding.level == level and words in finding.text


def test_a_compacted_input_is_refused_unless_it_is_listed(tmp_path):
    rig = started(tmp_path)
    rig.log.settings[INPUT[0]]["cleanup.policy"] = "compact"
    fails(rig, "'tickcast.input' is compacted")
    rig.restart(compacted_inputs=(INPUT[0],))
    finishes(rig)


def test_what_is_fed_shares_a_partition_and_no_key(tmp_path):
    rig = Rig(tmp_path, partitions=3)
    for part in (DATA[:30], DATA[30:]):
        Feeder(rig.log, rig.settings).publish(part)
    keys = [{entry.key for entry in rig.log.stored[INPUT[0], number].entries} for number in range(3)]
    assert sorted(map(len, keys)) == [0, 0, len(DATA)]


@pytest.mark.parametrize("survivors", [0, 5])
def test_a_journal_that_expires_up_to_a_snapshot_has_lost_nothing(tmp_path, survivors):
    rig = started(tmp_path)
    rig.restart(clean=True, snapshot_every="1h")
    if survivors:
        rig.log.writer(rig.journal[0]).append(Message(rig.journal[0], b"", b"aborted"))
    rig.run()
    end = rig.log.ends([rig.journal])[rig.journal]
    trickle(rig, DATA[40 : 40 + survivors])
    rig.log.trim(rig.journal, end)
    finishes(rig, 40 + survivors)


def test_a_journal_that_expires_beyond_its_snapshots_stops_the_pipeline(tmp_path):
    rig = started(tmp_path)
    rig.restart(clean=True, snapshot_every="1h")
    trickle(rig, DATA[40:45])
    rig.log.trim(rig.journal, rig.log.ends([rig.journal])[rig.journal])
    fails(rig, "no snapshot reaches that far")


def test_aborted_input_that_expires_is_no_gap(tmp_path):
    rig = started(tmp_path)
    producer = rig.log.writer("producer")
    producer.append(Message(INPUT[0], b"", b"never committed"))
    producer.end_transaction(commit=False)
    rig.run()
    rig.log.trim(INPUT, rig.log.ends([INPUT])[INPUT])
    finishes(rig)


def test_with_an_output_deleted_it_stays_out_of_service_until_the_topic_is_back(tmp_path, caplog):
    rig = started(tmp_path)
    topic = rig.log.topics.pop(rig.topics.scores)
    rig.run(60)
    assert rig.runner.session is None and rig.reports.recovered == ["p"]
    assert "The output topic 'tickcast.scores' does not exist" in caplog.text
    rig.log.topics[rig.topics.scores] = topic
    finishes(rig)
