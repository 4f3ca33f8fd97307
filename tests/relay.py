"""Carries a loopback port between network namespaces: python -m tests.relay SOCKET PORT in|out"""

import asyncio
import contextlib
import sys


async def pour(reader, writer):
    with contextlib.suppress(ConnectionError), contextlib.closing(writer):
        while data := await reader.read(1 << 18):
            writer.write(data)


async def serve(path, port, side):
    async def join(reader, writer):
        far = (
            asyncio.open_unix_connection(path) if side == "in" else asyncio.open_connection("127.0.0.1", port)
        )
        far_reader, far_writer = await far
        await asyncio.gather(pour(reader, far_writer), pour(far_reader, writer))

    server = await (
        asyncio.start_server(join, "127.0.0.1", port)
        if side == "in"
        else asyncio.start_unix_server(join, path)
    )
    print("ready", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
