"""The libraries under our two ports with nothing on them: each call goes to a thread, which answers a constant."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from aiohttp import web


@contextmanager
def bare_servers():
    """The addresses for HTTP and gRPC, in a process of their own."""
    with subprocess.Popen([sys.executable, __file__], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield [f"127.0.0.1:{port}" for port in process.stdout.readline().split()]
        finally:
            process.kill()


class _AnyMethod(grpc.GenericRpcHandler):
    handler = grpc.unary_unary_rpc_method_handler(lambda request, context: b"")

    def service(self, details):
        return self.handler


async def _serve():
    loop = asyncio.get_running_loop()

    async def handle(request):
        await request.read()
        return web.Response(body=await loop.run_in_executor(None, bytes, b"{}"), content_type="application/json")

    http = await loop.create_server(web.Server(handle, access_log=None), "127.0.0.1", 0)
    server = grpc.server(ThreadPoolExecutor(64), [_AnyMethod()])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(http.sockets[0].getsockname()[1], port, flush=True)
    await http.serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve())
