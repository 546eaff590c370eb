"""A small registry on loopback, for what the real one cannot do: GUIDs, and faults on demand."""

import json
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlparse


class FakeRegistry:
    """It checks no schema. `fault` is None, an HTTP status, "drop", "html" or a delay in seconds.

    With `faulty`, only the requests whose method and path have that text are at fault.
    """

    def __init__(self):
        self.schemas, self.subjects, self.requests = [], {}, []
        self.fault, self.faulty, self.login = None, "", None
        handler = type("Handler", (_Handler,), {"registry": self})
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema, type="AVRO", subject="in-value", references=()):
        """Returns the prefix of its messages."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        body = {"schema": text, "schemaType": type, "references": list(references)}
        return b"\0" + self._register(subject, body).to_bytes(4)

    def schema_of(self, value):
        return self.schemas[int.from_bytes(value[1:5]) - 1]["schema"]

    def _register(self, subject, body):
        if body not in self.schemas:
            self.schemas.append(body)
        id = self.schemas.index(body) + 1
        if id not in self.subjects.setdefault(subject, []):
            self.subjects[subject].append(id)
        return id

    def _entry(self, id, subject=None):
        place = (
            {"subject": subject, "version": self.subjects[subject].index(id) + 1} if subject else {}
        )
        return {**self.schemas[id - 1], "id": id, "guid": str(uuid.UUID(int=id)), **place}

    def answer(self, steps, body):
        if body:
            body = {"references": [], **body}
        match steps:
            case ["schemas", kind, id]:
                id = int(id) if kind == "ids" else uuid.UUID(id).int
                return self._entry(id) if 0 < id <= len(self.schemas) else 40403
            case ["subjects", subject, "versions"] if body:
                return self._entry(self._register(subject, body), subject)
            case ["subjects", subject, *_] if subject not in self.subjects:
                return 40401
            case ["subjects", subject, "versions"]:
                return list(range(1, len(self.subjects[subject]) + 1))
            case ["subjects", subject, "versions", version]:
                return self._entry(self.subjects[subject][int(version) - 1], subject)
            case ["subjects", subject]:
                ids = [id for id in self.subjects[subject] if self.schemas[id - 1] == body]
                return self._entry(ids[0], subject) if ids else 40403
        return 404


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.registry, urlparse(self.path).path
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        registry.requests.append(request := f"{self.command} {path}")
        fault = registry.fault if registry.faulty in request else None
        login = self.headers.get("Authorization")
        if registry.login not in (None, login):
            fault = 401
        if isinstance(fault, float):
            time.sleep(fault)
        if fault == "html":
            self._send(404, "<html>No upstream</html>")
        elif isinstance(fault, int):  # It repeats the credentials, as a careless proxy might.
            self._send(fault, json.dumps({"error_code": fault, "message": f"No, {login}"}))
        elif fault != "drop":
            answer = registry.answer(unquote(path).split("/")[1:], body and json.loads(body))
            if isinstance(answer, int):
                status = int(str(answer)[:3])  # An error code starts with its HTTP status.
                self._send(status, json.dumps({"error_code": answer, "message": "No"}))
            else:
                self._send(200, json.dumps(answer))

    do_POST = do_GET

    def _send(self, status, text):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
