"""An OpenID Connect issuer on the loopback interface, for the client credentials grant. Its tokens are signed JWTs."""

import base64
import json
import ssl
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from joserfc import jwt
from joserfc.jwk import RSAKey

CLIENT_ID, SECRET, SCOPE, AUDIENCE = "assent", "s3cret+0f/the=client", "consent streams", "cluster"


class Issuer:
    """`tls` is (certificate file, key file). `lifetime`, in seconds, and `is_down` may be changed at any time."""

    def __init__(self, tls=None, lifetime=300):
        self.lifetime = lifetime
        self.is_down = False
        self.tokens = {}  # each with its expiry
        self._key = RSAKey.generate_key(2048, {"kid": "only", "use": "sig", "alg": "RS256"})
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.issuer = self
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}/token"
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def key_set(self):
        return json.dumps({"keys": [self._key.as_dict(private=False)]})

    def accepts(self, token):
        return self.tokens.get(token, 0) > time.time()

    def answer(self, authorization, form):
        if self.is_down:
            return 503, {}
        if authorization != "Basic " + base64.b64encode(f"{CLIENT_ID}:{SECRET}".encode()).decode():
            return 401, {"error": "invalid_client", "error_description": f"not known: {authorization}"}
        if form != {"grant_type": ["client_credentials"], "scope": [SCOPE]}:
            return 400, {"error": "invalid_scope"}
        now = int(time.time())
        expiry = now + 1 + self.lifetime
        claims = {
            "iss": self.url,
            "sub": CLIENT_ID,
            "aud": AUDIENCE,
            "iat": now,
            "exp": expiry,
            "jti": uuid.uuid4().hex,
        }
        token = jwt.encode({"alg": "RS256", "kid": "only"}, claims, self._key)
        self.tokens[token] = expiry
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, answer = self.server.issuer.answer(self.headers.get("Authorization"), form)
        payload = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    def log_message(self, *_):
        pass
