"""Checks the topics, the rights and the stored state, before they can cost a forecast. It changes nothing."""

import itertools
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from tickcast.connectors.inspection import SAFE_IN_SYNC, SAFE_REPLICAS, TopicFacts
from tickcast.connectors.kafka.topics import MAX_OUTPUT
from tickcast.connectors.log import Log, LogError
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.live.changes import AFRESH, allowed_change, identities_from
from tickcast.live.services import Services
from tickcast.live.settings import LiveSettings
from tickcast.live.start import Start
from tickcast.state.changes import agrees, config_with
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint
from tickcast.state.continuation import Identity

_RIGHTS = {"input": ("READ",), "output": ("WRITE",), "journal": ("READ", "WRITE")}


class Finding(NamedTuple):
    """An `error` stops a pipeline. What is `absent` is waited for, unless the worker can make it."""

    level: Literal["error", "absent", "warning"]
    text: str


def examine(log: Log, settings: LiveSettings, pipelines: Collection[str], groups: bool = True) -> list[Finding]:
    """Of the topics that these pipelines use, and with `groups` also of their groups and transactional ids."""
    topics = settings.topics
    journals, lag_groups = [topics.journal(name) for name in pipelines], [topics.lag_group(name) for name in pipelines]
    roles = dict.fromkeys(topics.inputs, "input") | dict.fromkeys(topics.outputs, "output")
    roles |= dict.fromkeys(journals, "journal")
    seen = log.inspect(roles, [topics.worker_group, *lag_groups], journals) if groups else log.inspect(roles)
    found = []
    if seen.brokers < SAFE_REPLICAS:
        text = f"The cluster has fewer than {SAFE_REPLICAS} brokers, so the loss of one can lose or stop forecasts."
        found.append(Finding("warning", text))
    for name, role in roles.items():
        if (facts := seen.topics.get(name)) is None:
            cure = "Its producer must make it." if name in topics.foreign else "A worker makes it as it starts."
            found.append(Finding("absent", f"The {role} topic '{name}' does not exist. {cure}"))
            continue
        own = [*_of_rights(role, facts), *_of_settings(role, facts, name in settings.compacted_inputs)]
        own += _of_replicas(facts) if seen.brokers >= SAFE_REPLICAS and facts.settings else ()
        found += [Finding(level, f"The {role} topic '{name}' {text}") for level, text in own]
    for name in sorted(seen.refused):
        right = "WRITE on the transactional id" if name in journals else "READ on the group"
        found.append(Finding("warning" if name in lag_groups else "error", f"This user lacks {right} '{name}'."))
    return found


def _of_rights(role: str, facts: TopicFacts) -> Iterator[Finding]:
    if facts.rights is None:
        return
    if lacking := [right for right in (*_RIGHTS[role], "DESCRIBE") if right not in facts.rights]:
        yield Finding("error", f"needs rights that this user lacks: {', '.join(lacking)}.")
    elif role == "journal" and "DELETE" not in facts.rights:
        yield Finding("warning", "will grow for ever, since this user lacks the right DELETE.")
    if not lacking and not facts.settings:
        yield Finding("warning", "could not be checked, since this user lacks the right DESCRIBE_CONFIGS.")


def _of_settings(role: str, facts: TopicFacts, may_be_compacted: bool) -> Iterator[Finding]:
    settings = facts.settings
    if "compact" in settings.get("cleanup.policy", "") and not may_be_compacted:
        text = "is compacted, so Kafka silently drops all but the last message of each key. Set cleanup.policy=delete"
        if role == "input":
            leave = "or, if no two messages that matter share a key, list it in live.compacted_inputs"
            yield Finding("error", f"{text}; {leave}.")
        else:
            yield Finding("error" if role == "journal" else "warning", f"{text}.")
    if role != "input" and int(settings.get("max.message.bytes", MAX_OUTPUT)) < MAX_OUTPUT:
        yield Finding("warning", f"may refuse a large message. Set max.message.bytes={MAX_OUTPUT}.")
    if role == "journal" and facts.partitions != 1:
        yield Finding("error", f"has {facts.partitions} partitions. It must have exactly one.")
    if role == "journal" and any(int(settings.get(key, -1)) >= 0 for key in ("retention.ms", "retention.bytes")):
        cure = "Set retention.ms=-1 and retention.bytes=-1: the worker deletes what it no longer needs."
        yield Finding("warning", f"can expire records that an audit or an older snapshot needs. {cure}")


def _of_replicas(facts: TopicFacts) -> Iterator[Finding]:
    least = int(facts.settings.get("min.insync.replicas", 1))
    if facts.replicas < SAFE_REPLICAS:
        yield Finding("warning", f"has a replication factor of {facts.replicas}. Reassign it to {SAFE_REPLICAS}.")
    elif least < SAFE_IN_SYNC:
        yield Finding("warning", f"can acknowledge what one broker holds. Set min.insync.replicas={SAFE_IN_SYNC}.")
    elif least >= facts.replicas:
        yield Finding("warning", f"stops when one broker does. Set min.insync.replicas={facts.replicas - 1}.")
    if facts.in_sync < facts.replicas:
        yield Finding("warning", f"has {facts.in_sync} of its {facts.replicas} replicas in sync. Is a broker down?")
    if facts.settings.get("unclean.leader.election.enable") == "true":
        yield Finding("warning", "can lose what it acknowledged. Set unclean.leader.election.enable=false.")


def require_sound(findings: Collection[Finding]) -> None:
    """TickcastError for an error, and LogError for what may yet come."""
    for level, kind in (("error", TickcastError), ("absent", LogError)):
        if texts := [finding.text for finding in findings if finding.level == level]:
            raise kind(" ".join(texts))


def check_pipeline(services: Services, config: PipelineConfig) -> str:
    """Says how a pipeline would start under this config, or raises TickcastError. It fences and feeds nothing."""
    journal = services.settings.topics.journal(config.name)
    if journal not in services.log.inspect([journal]).topics:  # as before the first worker
        checkpoint = services.store.latest(config.name)
        if checkpoint and checkpoint.journal_offset != NO_JOURNAL:
            raise TickcastError(f"The state of '{config.name}' follows '{journal}', which does not exist. {AFRESH}")
        return _outlook(services, config, checkpoint, checkpoint.identity if checkpoint else None)
    start = Start(services, config, itertools.chain(services.store.valid(config.name), [None]))
    identity = start.identity
    # Only for another config is the journal read to its end, which waits for a dead worker's open transaction.
    if identity and not agrees(config, identity):
        identity = [identity, *identities_from(start.journal, start.offset + 1)][-1]
    return _outlook(services, config, start.checkpoint, identity)


def _outlook(
    services: Services, config: PipelineConfig, checkpoint: Checkpoint | None, identity: Identity | None
) -> str:
    if identity is None:
        return "starts cold: it has no checkpoint and no journal"
    change = allowed_change(config, config_with(identity, config), services.settings)
    source = f"a checkpoint at {checkpoint.ticks:,} ticks" if checkpoint else "its journal"
    return f"goes on from {source}" + (f", with a change: {change}" if change else "")
