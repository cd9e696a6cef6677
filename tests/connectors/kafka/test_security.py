import ssl

import pytest

from deploy.broker.credentials import Credentials
from tests.conftest import ROOT
from tickcast.connectors.kafka.security import VARIABLES, client_options
from tickcast.engine.base.errors import TickcastError

SECRET = "correct horse"
SASL = {"TICKCAST_SASL_MECHANISM": "scram-sha-512", "TICKCAST_SASL_USERNAME": "desk", "TICKCAST_SASL_PASSWORD": SECRET}
TLS = {"TICKCAST_TLS": "true"}
OAUTH = {"TICKCAST_SASL_MECHANISM": "oauthbearer"}


@pytest.mark.parametrize(
    ("environment", "protocol"),
    [
        ({"TICKCAST_TLS": "", "HOME": "/"}, "PLAINTEXT"),
        (TLS, "SSL"),
        (SASL, "SASL_PLAINTEXT"),
        (TLS | SASL, "SASL_SSL"),
    ],
)
def test_the_protocol_follows_from_what_is_set(environment, protocol):
    assert client_options(environment)["security_protocol"] == protocol


def test_tls_checks_the_brokers_certificate_and_name():
    context = client_options(TLS)["ssl_context"]
    assert context.check_hostname and context.verify_mode == ssl.CERT_REQUIRED
    assert context.minimum_version >= ssl.TLSVersion.TLSv1_2


def test_a_secret_file_is_read_anew_and_hidden_from_repr(tmp_path):
    file = tmp_path / "password"
    environment = SASL | {"TICKCAST_SASL_PASSWORD": "", "TICKCAST_SASL_PASSWORD_FILE": str(file)}
    for secret in (SECRET, " rotated "):
        file.write_text(f"{secret}\n")
        options = client_options(environment)
        assert options["sasl_plain_password"] == secret and secret not in repr(options)


@pytest.mark.parametrize(
    ("environment", "cure"),
    [
        ({"TICKCAST_TLS_CAFILE": "a"}, "Did you mean 'TICKCAST_TLS_CA_FILE'"),
        ({"TICKCAST_TLS": "maybe"}, "true or false"),
        ({"TICKCAST_TLS": "false", "TICKCAST_TLS_CA_FILE": "a"}, "Unset one"),
        ({"TICKCAST_TLS_CA_FILE": __file__}, "PEM certificates"),
        ({"TICKCAST_TLS_KEY_FILE": "a"}, "Set TICKCAST_TLS_CERT_FILE"),
        (SASL | {"TICKCAST_SASL_MECHANISM": ""}, "one of PLAIN"),
        (SASL | {"TICKCAST_SASL_USERNAME": ""}, "SASL needs"),
        (SASL | {"TICKCAST_SASL_PASSWORD_FILE": "a"}, "not both"),
        (SASL | {"TICKCAST_SASL_PASSWORD": "", "TICKCAST_SASL_PASSWORD_FILE": SECRET}, "readable text file"),
        (OAUTH, "either a token"),
        (SASL | {"TICKCAST_SASL_TOKEN": SECRET}, "is for OAUTHBEARER"),
        (OAUTH | {"TICKCAST_SASL_TOKEN_URL": "http://127.0.0.1/token"}, "client's id"),
        (SASL | OAUTH | {"TICKCAST_SASL_TOKEN_URL": "token"}, "must start with http"),
        (OAUTH | {"TICKCAST_SASL_TOKEN": SECRET, "TICKCAST_SASL_EXTENSIONS": "cluster"}, "NAME=VALUE"),
    ],
)
def test_a_mistake_names_its_cure_and_no_secret(environment, cure):
    with pytest.raises(TickcastError, match=cure) as refusal:
        client_options(environment)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize("password", ["", SECRET])
def test_a_locked_key_is_refused_without_a_prompt(tmp_path, password):
    own = Credentials(tmp_path)
    files = {"TICKCAST_TLS_CERT_FILE": str(own.cert_file), "TICKCAST_TLS_KEY_FILE": str(own.key_file)}
    with pytest.raises(TickcastError, match="must open the key"):
        client_options(files | {"TICKCAST_TLS_KEY_PASSWORD": password})


def test_every_variable_is_documented():
    page = (ROOT / "docs/guides/operations.md").read_text()
    assert [name for name in VARIABLES if f"`{name}`" not in page] == []
