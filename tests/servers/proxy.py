"""A loopback TCP relay whose connections can be dropped or left hanging."""

import asyncio
import threading
from contextlib import contextmanager, suppress

from tests.servers.processes import HOST, free_port


class Proxy:
    def __init__(self, target, rewrite=bytes):
        """`rewrite` is given all that passes."""
        self.target, self.port, self._rewrite = target, free_port(), rewrite
        self.address = f"{HOST}:{self.port}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._writers, self._hung, self._hanging = set(), set(), False

    def __enter__(self):
        self._thread.start()
        self._server = self._call(asyncio.start_server(self._relay, HOST, self.port))
        return self

    def __exit__(self, *error):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def drop(self):
        self._call(self._abort())

    @contextmanager
    def hanging(self):
        """A connection that carries anything meanwhile stays open and silent for good."""
        self._hanging = True
        try:
            yield
        finally:
            self._hanging = False

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _abort(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _close(self):
        self._server.close()
        await self._abort()
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=5)

    async def _relay(self, reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection(HOST, self.target)
        except OSError:
            writer.close()
            return
        ends = {writer, far_writer}
        self._writers |= ends
        await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
        self._writers -= ends
        self._hung -= ends

    async def _copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                if self._hanging:
                    self._hung.add(writer)
                if writer not in self._hung:
                    writer.write(self._rewrite(data))
                    await writer.drain()
        writer.close()
