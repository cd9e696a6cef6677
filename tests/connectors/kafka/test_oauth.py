"""SASL OAUTHBEARER, against a real broker and a stand-in for the identity provider."""

import uuid
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest

from tests.support.live import values_in
from tests.support.web import serving
from tickcast.connectors.kafka import tokens
from tickcast.connectors.kafka.log import KafkaLog
from tickcast.connectors.kafka.security import client_options
from tickcast.connectors.log import LogError, Message

CLIENT = {"MECHANISM": "OAUTHBEARER", "USERNAME": "desk", "PASSWORD": "a secret", "SCOPE": "kafka"}


def sasl(variables):
    return {f"TICKCAST_SASL_{name}": str(value) for name, value in variables.items()}


def use(monkeypatch, variables):
    for name, value in sasl(variables).items():
        monkeypatch.setenv(name, value)


def round_trip(address):
    with KafkaLog(address) as log:
        log.create({(topic := uuid.uuid4().hex): {}})
        with log.writer(topic) as writer:
            writer.write([Message(topic, b"", b"in a transaction")])
        return values_in(log, topic)


def test_a_granted_token_serves_every_client(broker, monkeypatch):
    requests = []

    def grant(_path, body, login):
        requests.append((parse_qs(body.decode()), login))
        return 200, {"access_token": broker.credentials.token(), "expires_in": 600}

    with serving(grant) as url:
        use(monkeypatch, CLIENT | {"TOKEN_URL": url, "EXTENSIONS": "logicalCluster=lkc-1, pool=p"})
        monkeypatch.setenv("TICKCAST_TLS_CA_FILE", str(broker.credentials.ca_file))
        assert round_trip(broker.addresses["SASL_SSL"]) == [b"in a transaction"]
    assert requests == [({"grant_type": ["client_credentials"], "scope": ["kafka"]}, "desk:a+secret")]


def test_an_expired_token_is_refused_and_its_successor_is_read_from_the_file(broker, monkeypatch, tmp_path):
    (file := tmp_path / "token").write_text(expired := broker.credentials.token(-60))
    use(monkeypatch, {"MECHANISM": "OAUTHBEARER", "TOKEN_FILE": file})
    with pytest.raises(LogError, match="TICKCAST_SASL") as refusal:
        KafkaLog(broker.addresses["SASL_PLAINTEXT"], timeout=2)
    assert expired not in str(refusal.value)
    file.write_text(broker.credentials.token() + "\n")
    assert round_trip(broker.addresses["SASL_PLAINTEXT"]) == [b"in a transaction"]


def test_a_token_is_renewed_before_it_expires_and_outlasts_a_short_outage(monkeypatch):
    answers = [(200, {"access_token": name, "expires_in": "100"}) for name in ("first", "second")]
    answers += [(401, {"error": "invalid_client"})] * 2
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(tokens, "time", clock)
    with serving(lambda *_: answers.pop(0)) as url:
        provider = client_options(sasl(CLIENT | {"TOKEN_URL": url}))["sasl_oauth_token_provider"]
        for now, token in ((70, "first"), (80, "second"), (170, "second")):
            clock.monotonic = lambda now=now: now
            assert provider.token() == token
        clock.monotonic = lambda: 181
        with pytest.raises(LogError, match="HTTP 401, invalid_client"):
            provider.token()
