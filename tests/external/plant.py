"""NATS servers and the workers that use them."""

import asyncio
import functools
import json
import time

import nats
from harness import CURRENT_NATS, eventually, free_port, lines, ring, shapewatch, timeless, tool

SETTINGS = "--window 100 --every 50 --baseline 400 --relearn-after 450"
STREAMS = [f"s{number}" for number in range(50)]
ROUND = 170
BRISK = "lease = '4s'\ncheckpoint_every = '2s'"


@functools.cache
def samples(stream):
    """A ring, which in two of three streams shrinks at some time."""
    number = int(stream[1:])
    healthy = 1500 if number % 3 == 0 else 450 + 13 * number
    return ring(healthy, seed=number) + ring(1500, radius=0.4, seed=number)


class Plant:
    """Brokers, workers, and a producer that sends each message until it is stored, but only once."""

    def __init__(self, start, daemon, folder, nodes=1, settings=BRISK, program=None, server_config=""):
        self.daemon, self.config, self.sent, self.workers = daemon, f"[nats]\nreplicas = {nodes}\n{settings}", 0, []
        ports, routes = ([free_port() for _ in range(nodes)] for _ in range(2))
        self.urls, self.brokers = [f"nats://127.0.0.1:{port}" for port in ports], []
        (folder / "nats.conf").write_text(server_config or "debug: false")
        for node, port in enumerate(ports):
            command = [program or (tool("nats-server") if nodes == 1 else CURRENT_NATS), "-js", "-a", "127.0.0.1"]
            command += ["-p", port, "-c", folder / "nats.conf"]
            command += ["-sd", folder / f"node-{node}", "-n", node]
            if nodes > 1:
                command += ["--cluster_name", "test", "--cluster", f"nats://127.0.0.1:{routes[node]}"]
                command += ["--routes", ",".join(f"nats://127.0.0.1:{route}" for route in routes)]
            self.brokers.append(start(*command, port=port))

    def hire(self, count=1, settings=SETTINGS, url=None):
        for _ in range(count):
            options = f"{settings} --nats {url or ','.join(self.urls)} --worker-name w{time.monotonic_ns()}"
            self.workers.append(self.daemon(options, self.config))
        eventually(lambda: all(worker.is_ready() for worker in self.workers))

    def call(self, work):
        async def connected():
            client = await nats.connect(self.urls, reconnect_time_wait=0.1)
            try:
                return await asyncio.wait_for(work(client), 90)
            finally:
                await client.close()

        return asyncio.run(connected())

    def publish(self, messages):
        async def send(client, name, stream, text):
            while True:
                try:
                    headers = {"Nats-Msg-Id": name}
                    return await client.jetstream().publish(
                        f"shapewatch.points.{stream}", text.encode(), 2, headers=headers
                    )
                except nats.errors.Error:
                    await asyncio.sleep(0.2)

        self.call(lambda client: asyncio.gather(*(send(client, *message) for message in messages)))

    def produce(self, streams=STREAMS):
        self.sent += ROUND
        self.publish(
            [(f"{one} {self.sent}", one, lines(samples(one)[self.sent - ROUND : self.sent])) for one in streams]
        )

    def points(self, stream):
        return sum(worker.metric(f'points_total{{stream="{stream}"}}') or 0 for worker in self.workers)

    def total(self, series):
        return sum(worker.metric(series) or 0 for worker in self.workers)

    def shares(self):
        return [
            {summary["stream"] for summary in (worker.api("") or {"streams": []})["streams"]} for worker in self.workers
        ]

    def await_even_shares(self, streams=STREAMS):
        def is_even():
            shares = self.shares()
            most = -(-(len(streams) + len(streams) // 20) // len(shares))
            return (
                sorted(name for share in shares for name in share) == sorted(streams) and max(map(len, shares)) <= most
            )

        eventually(is_even)

    def assert_like_one_daemon(self, streams=STREAMS):
        """`replay` gives the reports of an undisturbed daemon, as the tests of the binary show."""
        self.await_even_shares(streams)
        for stream in streams:
            replayed = shapewatch(f"replay - --json --stream {stream} {SETTINGS}", lines(samples(stream)[: self.sent]))

            def reports(stream=stream):
                return [report for worker in self.workers if (report := worker.api(f"/{stream}"))]

            found = eventually(lambda: [report for report in reports() if report["seq"] >= self.sent])
            assert list(map(timeless, found)) == [json.loads(replayed.splitlines()[-1])]

            text = shapewatch(f"replay - --episodes --stream {stream} {SETTINGS}", lines(samples(stream)[: self.sent]))
            episodes = sorted(map(json.loads, text.splitlines()), key=lambda one: (one["raised"], one["kind"]))
            listed = [
                one for worker in self.workers for one in (worker.api(f"/{stream}/episodes") or {}).get("episodes", [])
            ]
            assert sorted(map(timeless, listed), key=lambda one: (one["raised"], one["kind"])) == episodes
