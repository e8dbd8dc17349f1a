"""A mail server and a webhook receiver on loopback. It prints their ports, and then all that they
get, as lines of JSON.

The mail port refuses connections until the file `mail-is-up` exists. The path `/flaky` answers 503
twice. Signatures are checked against the file `secret`, as Standard Webhooks describes.
"""

import asyncio
import base64
import email
import email.policy
import hmac
import json
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from aiosmtpd.smtp import SMTP

refusals = [503, 503]


def report(**facts):
    sys.stdout.write(json.dumps(facts) + "\n")


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        name, sent = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        key = base64.b64decode(Path("secret").read_text().removeprefix("whsec_"))
        digest = hmac.digest(key, f"{name}.{sent}.".encode() + body, "sha256")
        is_signed = self.headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"
        status = refusals.pop() if self.path == "/flaky" and refusals else 204
        report(kind="post", id=name, is_signed=is_signed, status=status, body=json.loads(body))
        self.send_response(status)
        self.end_headers()


class Inbox:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        headers = {name.lower(): str(value) for name, value in mail.items()}
        report(kind="mail", to=envelope.rcpt_tos, headers=headers, body=mail.get_content())
        return "250 OK"


async def take_mail(port):
    while not Path("mail-is-up").exists():
        await asyncio.sleep(0.02)
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: SMTP(Inbox(), hostname="localhost"), sock=port)
    await server.serve_forever()


hooks, mail_port = HTTPServer(("127.0.0.1", 0), Hook), socket.socket()
mail_port.bind(("127.0.0.1", 0))
report(kind="ports", http=hooks.server_port, smtp=mail_port.getsockname()[1])
threading.Thread(target=hooks.serve_forever, daemon=True).start()
asyncio.run(take_mail(mail_port))
