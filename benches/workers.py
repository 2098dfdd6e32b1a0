"""What a second worker adds, and what each stream costs the broker. Everything runs on loopback.

usage: benches/run workers
"""

import asyncio
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import nats
import numpy as np
import psutil
from common import BINARY, circle, table

SECONDS = 12


@contextmanager
def server(command: list[str]) -> Iterator[tuple[psutil.Process, int]]:
    """Runs a command with a free port in place of `{}`."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    with subprocess.Popen([word.format(port) for word in command], stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(1)
            yield psutil.Process(process.pid), port
        finally:
            process.kill()


class Plant:
    """A broker and single-threaded workers, which end with the `stack`."""

    def __init__(self, stack: ExitStack, workers: int) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        program = str(Path(sys.executable).parent / "nats-server")
        command = [program, "-js", "-a", "127.0.0.1", "-p", "{}", "-sd", str(self.folder)]
        self.broker, self.port = stack.enter_context(server(command))
        options = f"serve --nats 127.0.0.1:{self.port} --threads 1 --tcp off --http 127.0.0.1:{{}} --baseline 1500"
        self.ports = [stack.enter_context(server([str(BINARY), *options.split()]))[1] for _ in range(workers)]

    def publish(self, streams: int, messages: int, samples: int = 50) -> None:
        async def send() -> None:
            client, rng = await nats.connect(f"nats://127.0.0.1:{self.port}"), np.random.default_rng(0)
            for stream in list(range(streams)) * messages:
                text = "\n".join(f"{x:.4f} {y:.4f}" for x, y in circle(rng, samples))
                await client.jetstream().publish(f"shapewatch.points.s{stream}", text.encode())
            await client.close()

        asyncio.run(send())

    def total(self, metric: str) -> float:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = "".join(opener.open(f"http://127.0.0.1:{port}/metrics").read().decode() for port in self.ports)
        return sum(map(float, re.findall(rf"^shapewatch_{metric}\b\S* (\S+)$", text, re.MULTILINE)))

    def await_total(self, metric: str, least: float) -> None:
        deadline = time.monotonic() + 120
        while self.total(metric) < least:
            if time.monotonic() > deadline:
                raise TimeoutError(metric)
            time.sleep(0.5)

    def rates(self) -> tuple[float, float]:
        """Updates a second, and the cores that the broker uses."""

        def counters() -> list[float]:
            return [self.total("updates_total"), sum(self.broker.cpu_times()[:2]), time.monotonic()]

        before = counters()
        time.sleep(SECONDS)
        updates, busy, elapsed = np.subtract(counters(), before)
        return updates / elapsed, busy / elapsed


def throughput(workers: int) -> tuple[float, float]:
    with ExitStack() as stack:
        plant = Plant(stack, workers)
        plant.publish(streams=20, messages=30)
        plant.await_total("warmup_ratio", 20)
        plant.publish(streams=20, messages=400)
        rate, cores = plant.rates()
        if plant.total("updates_total") >= 20 * 430:
            raise RuntimeError("the workers ran out of samples")
        return rate, 1e6 * cores / rate


def idle_cost(streams: int) -> list[object]:
    with ExitStack() as stack:
        plant = Plant(stack, 1)
        before = plant.broker.memory_info().rss
        plant.publish(streams, messages=1, samples=1)
        plant.await_total("streams", streams)
        cores = plant.rates()[1]
        return [streams, 1e3 * cores / streams, (plant.broker.memory_info().rss - before) / streams / 1e3]


def main() -> None:
    one, two = throughput(1), throughput(2)
    rows = [[1, one[0], 1.0, one[1]], [2, two[0], two[0] / one[0], two[1]]]
    table("Workers|Updates a second|Ratio|Broker µs for each update", rows)
    table("Idle streams|Broker millicores for each|Broker kB for each", [idle_cost(2000)])


if __name__ == "__main__":
    main()
