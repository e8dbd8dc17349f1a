"""An SSH server on loopback that greets whoever knows the password, which is its one argument.

It prints its port and its public key as a line of JSON.
"""

import asyncio
import json
import sys

import asyncssh


class Server(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return password == sys.argv[1]


def greet(session):
    session.stdout.write(f"welcome, {session.get_extra_info('username')}\n")
    session.exit(0)


async def main():
    host = asyncssh.generate_private_key("ssh-ed25519")
    server = await asyncssh.listen(
        "127.0.0.1", 0, server_factory=Server, server_host_keys=[host], process_factory=greet
    )
    print(
        json.dumps({"port": server.get_port(), "host": host.export_public_key().decode()}),
        flush=True,
    )
    await server.wait_closed()


asyncio.run(main())
