"""A test double of Confluent's Schema Registry, which Confluent's own Python client works against.

It registers schemas and finds them by id, GUID and subject. Each context, as in the subject `:.sales:orders`,
numbers its own. It checks no compatibility, but can be told to refuse.

    with Registry() as registry:
        schema_id = registry.register("assent.consents-value", schema_text)
        with registry.outage():
            ...
"""

import base64
import contextlib
import json
import socket
import ssl
import threading
import uuid
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


@dataclass(frozen=True)
class Schema:
    id: int
    guid: str
    text: str
    type: str
    references: list
    context: str = ""

    def describe(self):
        # Like the real server, it leaves out the default type and an empty list of references.
        optional = {"schemaType": self.type if self.type != "AVRO" else None, "references": self.references}
        given = {name: value for name, value in optional.items() if value}
        return {"id": self.id, "guid": self.guid, "schema": self.text, **given}


class Refusal(Exception):
    """An error code of the registry. Its first three digits are the HTTP status."""

    def __init__(self, code, message):
        self.status = int(str(code)[:3])
        self.body = {"error_code": code, "message": message}


class Registry:
    """`tls` is (certificate file, key file), and `login` is (user, password)."""

    def __init__(self, tls=None, login=None):
        self.tls = tls
        self.login = login
        self.port = 0
        self.requests = []  # (method, path, status) of each answered request
        self.forbidden = set()  # paths that get 403
        self.frozen = set()  # subjects for which any new schema is incompatible
        self.accepts_token = None  # if set, a function that judges the bearer token that each request needs
        self._schemas = []
        self._subjects = {}
        self._lock = threading.RLock()
        self._failure = None
        self._server = None

    def __enter__(self):
        self.up()
        return self

    def __exit__(self, *_):
        self.down()

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}"

    def up(self):
        """Starts to listen. After `down` it comes back on the same port with the same schemas."""
        if self._server is None:
            self._server = _Server(self)
            self.port = self._server.server_port
            threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def down(self):
        """Refuses new connections and cuts the open ones."""
        server, self._server = self._server, None
        if server is not None:
            server.shutdown()
            server.server_close()
            for connection in list(server.connections):
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def outage(self, status=None):
        """Is down for the length of the block or, given an HTTP status, answers every request with it."""
        self._failure = status
        if status is None:
            self.down()
        try:
            yield
        finally:
            self._failure = None
            self.up()

    def register(self, subject, text, schema_type="AVRO", references=()):
        """Returns the schema's id, which is the same under every subject of one context."""
        with self._lock:
            if subject in self.frozen and not self._equal(self._subjects.get(subject, []), text):
                raise Refusal(409, "Schema being registered is incompatible with an earlier schema")
            context = _context(subject)
            neighbours = [known for known in self._schemas if known.context == context]
            schema = self._equal(neighbours, text)
            if schema is None:
                schema = Schema(len(neighbours) + 1, str(uuid.uuid4()), text, schema_type, list(references), context)
                self._schemas.append(schema)
            versions = self._subjects.setdefault(subject, [])
            if schema not in versions:
                versions.append(schema)
            return schema.id

    def schema(self, schema_id):
        return self._find("id", str(schema_id))

    def versions(self, subject):
        """The subject's schemas, oldest first."""
        if subject not in self._subjects:
            raise Refusal(40401, f"Subject '{subject}' not found.")
        return self._subjects[subject]

    def answer(self, method, path, authorization, body, query=""):
        if self._failure is not None:
            raise Refusal(self._failure, "The registry is out of order")
        if self.login and authorization != "Basic " + base64.b64encode(":".join(self.login).encode()).decode():
            raise Refusal(401, "Unauthorized")
        if self.accepts_token and not self.accepts_token((authorization or "").partition("Bearer ")[2]):
            raise Refusal(401, "Unauthorized")
        if path in self.forbidden:
            raise Refusal(40301, "User is denied operation Read")
        context = _context(parse_qs(query).get("subject", [""])[0])
        with self._lock:
            return self._route(method, [unquote(part) for part in path.split("/") if part], body, context)

    def _route(self, method, parts, body, context):
        match method, parts:
            case "GET", []:
                return {}
            case "GET", ["config"]:
                return {"compatibilityLevel": "NONE"}
            case "GET", ["schemas", "types"]:
                return ["AVRO", "JSON", "PROTOBUF"]
            case "GET", ["schemas", "ids", schema_id]:
                return self._find("id", schema_id, context).describe()
            case "GET", ["schemas", "guids", guid]:
                return self._find("guid", guid).describe()
            case "GET", ["subjects"]:
                return sorted(self._subjects)
            case "GET", ["subjects", subject, "versions"]:
                return list(range(1, len(self.versions(subject)) + 1))
            case "GET", ["subjects", subject, "versions", version]:
                versions = self.versions(subject)
                numbered = {str(number): schema for number, schema in enumerate(versions, 1)}
                schema = versions[-1] if version in ("latest", "-1") else numbered.get(version)
                if schema is None:
                    raise Refusal(40402, f"Version {version} not found.")
                return self._describe_version(subject, schema)
            case "POST", ["subjects", subject, "versions"]:
                sent = json.loads(body)
                kind, references = sent.get("schemaType") or "AVRO", sent.get("references") or ()
                if kind == "AVRO" and _parsed(sent["schema"]) is None:
                    raise Refusal(42201, "Invalid schema")
                schema_id = self.register(subject, sent["schema"], kind, references)
                return self._describe_version(subject, self._find("id", str(schema_id), _context(subject)))
            case "POST", ["subjects", subject]:
                schema = self._equal(self.versions(subject), json.loads(body)["schema"])
                if schema is None:
                    raise Refusal(40403, "Schema not found")
                return self._describe_version(subject, schema)
        raise Refusal(404, "HTTP 404 Not Found")

    def _describe_version(self, subject, schema):
        return {"subject": subject, "version": self.versions(subject).index(schema) + 1, **schema.describe()}

    def _find(self, field, wanted, context=""):
        for schema in self._schemas:
            if str(getattr(schema, field)) == wanted and (field == "guid" or schema.context == context):
                return schema
        raise Refusal(40403, f"Schema {wanted} not found")

    @staticmethod
    def _equal(schemas, text):
        return next(
            (known for known in schemas if (_parsed(known.text) or known.text) == (_parsed(text) or text)), None
        )


def _context(subject):
    return subject.split(":")[1] if subject.startswith(":.") else ""


def _parsed(text):
    try:
        return json.loads(text)
    except ValueError:
        return None


class _Server(ThreadingHTTPServer):
    def __init__(self, registry):
        super().__init__(("127.0.0.1", registry.port), _Handler)
        self.registry = registry
        self.connections = set()
        if registry.tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*registry.tls)
            # The handshake happens on the connection's own thread, so that a silent client blocks nobody.
            self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)

    def process_request(self, request, client_address):
        self.connections.add(request)
        super().process_request(request, client_address)

    def finish_request(self, request, client_address):
        # A client that distrusts the certificate, or a connection cut by `down`, is what the test wanted.
        with contextlib.suppress(OSError):
            super().finish_request(request, client_address)
        self.connections.discard(request)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        registry, (_, _, path, query, _) = self.server.registry, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            status, answer = 200, registry.answer(self.command, path, self.headers.get("Authorization"), body, query)
        except Refusal as refusal:
            status, answer = refusal.status, refusal.body
        registry.requests.append((self.command, path, status))
        payload = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    do_POST = do_GET

    def log_message(self, *_):
        pass
