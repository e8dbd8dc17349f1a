"""A mock OpenID Connect issuer on loopback. It prints its URL and some tokens as a line of JSON.

It lists the keys `rsa` and `ec`, or once the file `rotated` exists, only the key `next`.
Once the file `stalled` exists, it says so on stderr and answers nothing.
"""

import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa

KEYS = {
    "rsa": (rsa.generate_private_key(65537, 2048), "RS256"),
    "ec": (ec.generate_private_key(ec.SECP256R1()), "ES256"),
    "next": (ec.generate_private_key(ec.SECP256R1()), "ES256"),
}


def public(name):
    key, algorithm = KEYS[name]
    jwk = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
    return jwk | {"kid": name, "use": "sig"}


def token(key="rsa", kid=None, algorithm=None, **changes):
    claims = {"iss": url, "aud": "mill", "sub": "ada", "exp": now + 3600, "groups": ["admin"]}
    claims = {name: value for name, value in (claims | changes).items() if value is not None}
    private, usual = KEYS[key]
    return jwt.encode(claims, private, algorithm or usual, {"kid": kid or key})


class Issuer(BaseHTTPRequestHandler):
    def do_GET(self):
        if Path("stalled").exists():
            print("stalled", file=sys.stderr)
            threading.Event().wait()
        listed = ["next"] if Path("rotated").exists() else ["rsa", "ec"]
        documents = {
            "/.well-known/openid-configuration": {"issuer": url, "jwks_uri": f"{url}/keys"},
            "/keys": {"keys": [public(name) for name in listed]},
        }
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(documents[self.path]).encode())


server = ThreadingHTTPServer(("127.0.0.1", 0), Issuer)
url, now = f"http://127.0.0.1:{server.server_port}", int(time.time())
tokens = {
    "rsa": token(),
    "ec": token("ec"),
    "next": token("next"),
    "several audiences": token(aud=["other", "mill"]),
    "no groups": token(sub="admin", groups=None),
    "nested groups": token(groups=None, realm={"roles": ["admin"]}),
    "wrong issuer": token(iss=f"{url}/other"),
    "no issuer": token(iss=None),
    "wrong audience": token(aud="other"),
    "no audience": token(aud=None),
    "wrong algorithm": token(algorithm="RS512"),
    "shared secret": jwt.encode({"iss": url, "aud": "mill", "exp": now + 3600}, "s" * 32),
    "wrong key": token("next", kid="ec"),
    "expired": token(exp=now - 3600),
    "no expiry": token(exp=None),
    "not yet valid": token(nbf=now + 1800),
    "no subject": token(sub=None),
}
print(json.dumps({"url": url, "tokens": tokens}))
server.serve_forever()
