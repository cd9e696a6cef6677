"""Stand-ins for HTTP services, on loopback."""

import base64
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


@contextmanager
def serving(answer):
    """Yields the URL. `answer(path, body, login)` gives a status and a JSON document."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
            status, document = answer(self.path, body, login)
            content = json.dumps(document).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


class SchemaRegistry:
    """As much of Confluent's interface as its serialisers and tickcast use. A `refusal` answers everything."""

    def __init__(self):
        self.schemas, self.subjects, self.refusal, self.logins = [], {}, None, []

    def __call__(self, url, body, login):
        self.logins.append(login)
        if self.refusal:
            return self.refusal, {"error_code": self.refusal}
        match list(map(unquote, urlsplit(url).path.strip("/").split("/"))):
            case ["subjects", subject, *_] if body:
                if (schema := json.loads(body)) not in self.schemas:
                    self.schemas.append(schema)
                self.subjects[subject] = number = self.schemas.index(schema) + 1
            case ["subjects", subject, "versions", _] if subject in self.subjects:
                number = self.subjects[subject]
            case ["schemas", "ids", given] if 0 < int(given) <= len(self.schemas):
                subject, number = None, int(given)
            case ["schemas", "ids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case _:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        schema = self.schemas[number - 1]
        if schema.get("schemaType") == "PROTOBUF" and not body and "format=serialized" not in url:
            schema = schema | {"schema": 'syntax = "proto3";'}  # a real registry gives the source text then
        return 200, schema | {"id": number, "subject": subject, "version": 1}
