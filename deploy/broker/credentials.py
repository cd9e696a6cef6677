"""Throwaway certificates and a user, for the broker's TLS and SASL listeners."""

import base64
import json
import secrets
import time
from pathlib import Path

from deploy.broker.jars import run_tool

_SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")
MECHANISMS = ("PLAIN", *_SCRAM, "OAUTHBEARER")


class Credentials:
    """Both certificates are self-signed, so each is its own authority. The client's key is locked with `password`."""

    def __init__(self, folder: Path) -> None:
        self.username = "tickcast"
        self.password = secrets.token_hex(12)
        self.ca_file, self._server_key = _certificate(folder, "broker", ["-nodes"])
        self.cert_file, self.key_file = _certificate(folder, "client", ["-passout", f"pass:{self.password}"])

    def token(self, seconds: float = 600) -> str:
        """A JWT that lasts so long. It is unsigned: Kafka's default validator checks only the claims."""
        now = time.time()
        parts = ({"alg": "none"}, {"sub": self.username, "iat": now - 600, "exp": now + seconds})
        return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)

    def format_arguments(self) -> list[str]:
        """SCRAM users live in the cluster's metadata, so they are given when the storage is formatted."""
        return [f"--add-scram={name}=[name={self.username},password={self.password}]" for name in _SCRAM]

    def properties(self) -> dict[str, object]:
        """The SSL listener demands a client certificate; the SASL ones a password or a token."""
        store = self._server_key.with_suffix(".pem")
        store.write_text(self._server_key.read_text() + self.ca_file.read_text())
        properties: dict[str, object] = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": store,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.cert_file,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(MECHANISMS),
        }
        modules = dict.fromkeys(_SCRAM, "scram.ScramLoginModule required;") | {
            "PLAIN": f'plain.PlainLoginModule required user_{self.username}="{self.password}";',
            "OAUTHBEARER": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
        }
        for listener in ("sasl_ssl", "sasl_plaintext"):
            for mechanism, module in modules.items():
                key = f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"
                properties[key] = f"org.apache.kafka.common.security.{module}"
        return properties


def _certificate(folder: Path, name: str, protection: list[str]) -> tuple[Path, Path]:
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-days", "30"]
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    run_tool([*request, *subject, *protection, "-keyout", str(key), "-out", str(certificate)])
    return certificate, key
