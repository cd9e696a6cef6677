"""`tickcast doctor` and `feed`, against Apache Kafka's own settings and ACLs."""

import uuid

from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from typer.testing import CliRunner

from tests.support.live import days, wait_for
from tickcast.cli import build
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.log import partitions_of
from tickcast.live.settings import LiveSettings
from tickcast.live.streams import Feeder


def test_doctor_names_bad_settings_and_missing_rights(broker, tmp_path):
    topics = LiveSettings(prefix=f"x{uuid.uuid4().hex}").topics
    journal = topics.journal("returns")

    def doctor():
        places = ["--brokers", broker.address, "--state", str(tmp_path), f"--set=live.prefix={topics.prefix}"]
        return CliRunner().invoke(build(), ["doctor", "returns", "--target=y", *places], catch_exceptions=False)

    def allow(who, operation, kind, name):
        return ACL(f"User:{who}", "*", operation, ACLPermissionType.ALLOW, ResourcePattern(kind, name))

    before = doctor()
    assert before.exit_code == 0 and "starts cold" in before.output and "A worker makes it" in before.output
    with KafkaLog(broker.address) as log, KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        wanted = topics.to_create(["returns"]) | {topics.inputs[0]: {"cleanup.policy": "compact"}}
        log.create(wanted | {journal: {"retention.ms": "60000"}})
        acls = [
            allow("ANONYMOUS", ACLOperation.READ, ResourceType.TOPIC, topics.risk),
            allow("other", ACLOperation.READ, ResourceType.TOPIC, topics.scores),
            allow("other", ACLOperation.READ, ResourceType.GROUP, topics.worker_group),
            allow("other", ACLOperation.WRITE, ResourceType.TRANSACTIONAL_ID, journal),
        ]
        admin.create_acls(acls)
        wait_for(lambda: log.inspect([], [], [journal]).refused, 10)
    after = doctor()
    assert after.exit_code == 1 and "Errors: 5." in after.output, after.output
    faults = (".input' is compacted", "retention.ms=-1", ".risk' needs rights that this user lacks: WRITE.")
    for words in (*faults, "lacks: WRITE, DESCRIBE.", "READ on the group", "WRITE on the transactional id"):
        assert words in after.output


def test_feed_keeps_to_the_partition_of_release_0_2_with_a_key_for_each_message(broker):
    settings = LiveSettings(prefix=uuid.uuid4().hex)
    [topic] = settings.topics.inputs
    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        admin.create_topics({topic: {"num_partitions": 7}}, wait_for_metadata=True)
    with KafkaLog(broker.address) as log, KafkaProducer(bootstrap_servers=broker.address) as producer:
        partition = topic, producer.send(topic, b"", b"feed").get(30).partition
        Feeder(log, settings).publish(days(20))
        assert {key: end for key, end in log.ends(partitions_of(log.describe([topic]))).items() if end} == {
            partition: 21
        }
