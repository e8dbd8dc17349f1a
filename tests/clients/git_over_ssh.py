"""An SSH server on loopback that gives the repositories of this folder to the holder of one key.

It prints its port, that key, its own public key and a stranger's keys as a line of JSON.
"""

import asyncio
import json
import shlex
import subprocess

import asyncssh


async def upload_pack(session):
    repository = shlex.split(session.command)[1].lstrip("/")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    git = await asyncio.create_subprocess_exec("git", "upload-pack", repository, **pipes)

    async def send_requests():
        while request := await session.stdin.read(65536):
            git.stdin.write(request)
        git.stdin.close()

    sender = asyncio.create_task(send_requests())
    while answer := await git.stdout.read(65536):
        session.stdout.write(answer)
    sender.cancel()
    session.exit(await git.wait())


async def main():
    host, user, stranger = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(3))
    server = await asyncssh.listen(
        "127.0.0.1",
        0,
        server_host_keys=[host],
        authorized_client_keys=asyncssh.import_authorized_keys(user.export_public_key().decode()),
        process_factory=upload_pack,
        encoding=None,
    )
    keys = {
        "host": host.export_public_key(),
        "user": user.export_private_key(),
        "other_host": stranger.export_public_key(),
        "other_user": stranger.export_private_key(),
    }
    said = {name: key.decode() for name, key in keys.items()} | {"port": server.get_port()}
    print(json.dumps(said), flush=True)
    await server.wait_closed()


asyncio.run(main())
