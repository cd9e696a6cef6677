"""Makes topics with safe replication, and reads how they are set up."""

from collections.abc import Collection, Mapping
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from tickcast.connectors.inspection import SAFE_IN_SYNC, SAFE_REPLICAS, Inspection, TopicFacts


def create_topics(admin: KafkaAdminClient, topics: Mapping[str, Mapping[str, str]]) -> None:
    # Asking only for absent ones spares a user whose topics are made for them the right to create.
    if absent := [topic["name"] for topic in admin.describe_topics(list(topics)) if is_absent(topic)]:
        replicas, safety = _replication(admin, absent[0])
        wanted = {
            name: {"num_partitions": 1, "replication_factor": replicas, "configs": {**safety, **topics[name]}}
            for name in absent
        }
        for topic in admin.create_topics(wanted, raise_errors=False)["topics"]:
            if topic["error_code"] != errors.TopicAlreadyExistsError.errno:
                raise_if_failed(topic)
    admin.wait_for_topics(list(topics))


def _replication(admin: KafkaAdminClient, name: str) -> tuple[int, dict[str, str]]:
    """Three replicas, two of them in sync, as far as there are brokers; the cluster's defaults where they are more."""
    [trial] = admin.create_topics({name: {"num_partitions": 1}}, validate_only=True, raise_errors=False)["topics"]
    replicas = max(trial.get("replication_factor", -1), min(_broker_count(admin), SAFE_REPLICAS))
    in_sync = int((trial.get("configs") or {}).get("min.insync.replicas", {}).get("value") or 1)
    is_lax = replicas >= SAFE_REPLICAS and in_sync < SAFE_IN_SYNC
    return replicas, {"min.insync.replicas": str(SAFE_IN_SYNC)} if is_lax else {}


def inspect(
    admin: KafkaAdminClient, topics: Collection[str], groups: Collection[str], transactional_ids: Collection[str]
) -> Inspection:
    found = [topic for topic in admin.describe_topics(list(topics)) if not is_absent(topic)]
    resources = [ConfigResource("topic", topic["name"]) for topic in found]
    settings = admin.describe_configs(resources, config_filter="all").get("topic", {}) if found else {}
    facts = {topic["name"]: _facts(topic, settings.get(topic["name"], {})) for topic in found}
    refused = [group for group in groups if not _may_join(admin, group)]
    refused += [name for name in transactional_ids if not _may_transact(admin, name)]
    return Inspection(_broker_count(admin), facts, frozenset(refused))


def _facts(topic: Mapping[str, Any], settings: Mapping[str, Any]) -> TopicFacts:
    if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
        return TopicFacts(rights=frozenset())
    raise_if_failed(topic)
    partitions, rights = topic["partitions"], topic.get("authorized_operations")
    return TopicFacts(
        partitions=len(partitions),
        replicas=min(len(partition["replica_nodes"]) for partition in partitions),
        in_sync=min(len(partition["isr_nodes"]) for partition in partitions),
        settings={key: setting["value"] for key, setting in settings.items()},
        rights=frozenset(rights) if rights else None,
    )


def _may_join(admin: KafkaAdminClient, group: str) -> bool:
    try:
        rights = admin.describe_groups([group])[group].get("authorized_operations")
    except errors.BrokerResponseError as error:  # a new cluster has no coordinator yet
        return not isinstance(error, errors.GroupAuthorizationFailedError)
    return not rights or "READ" in rights


def _may_transact(admin: KafkaAdminClient, name: str) -> bool:
    """Only the right to describe, which writing implies. To try writing would fence the pipeline's owner."""
    try:
        admin.describe_transactions([name])
    except (errors.BrokerResponseError, errors.IncompatibleBrokerVersion) as error:
        return not isinstance(error, errors.TransactionalIdAuthorizationFailedError)
    return True


def _broker_count(admin: KafkaAdminClient) -> int:
    """Those that are down count too, so that a topic which is made in an outage is as safe as any."""
    return len(admin.describe_cluster()["brokers"])


def is_absent(topic: Mapping[str, Any]) -> bool:
    return bool(topic["error_code"] == errors.UnknownTopicOrPartitionError.errno)


def raise_if_failed(topic: Mapping[str, Any]) -> None:
    if topic["error_code"]:
        raise errors.for_code(topic["error_code"])(topic.get("error_message") or topic["name"])
