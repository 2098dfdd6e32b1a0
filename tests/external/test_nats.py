"""Workers that share streams, against Debian's nats-server and a current three-node cluster."""

import asyncio
import base64
import functools
import json
import signal
import time

import nats
import pytest
from conftest import CURRENT_NATS, ROOT, eventually, free_port, lines, ring, shapewatch, timed, timeless, tool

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

    def __init__(self, start, daemon, folder, nodes=1, settings=BRISK):
        self.daemon, self.config, self.sent, self.workers = daemon, f"[nats]\nreplicas = {nodes}\n{settings}", 0, []
        ports, routes = ([free_port() for _ in range(nodes)] for _ in range(2))
        self.urls, self.brokers = [f"nats://127.0.0.1:{port}" for port in ports], []
        for node, port in enumerate(ports):
            command = [tool("nats-server") if nodes == 1 else CURRENT_NATS, "-js", "-a", "127.0.0.1", "-p", port]
            command += ["-sd", folder / f"node-{node}", "-n", node]
            if nodes > 1:
                command += ["--cluster_name", "test", "--cluster", f"nats://127.0.0.1:{routes[node]}"]
                command += ["--routes", ",".join(f"nats://127.0.0.1:{route}" for route in routes)]
            self.brokers.append(start(*command, port=port))

    def hire(self, count=1, settings=SETTINGS):
        for _ in range(count):
            options = f"{settings} --nats {','.join(self.urls)} --worker-name w{time.monotonic_ns()}"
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


@pytest.fixture
def plant(start, daemon, tmp_path):
    return functools.partial(Plant, start, daemon, tmp_path)


def kill_a_worker(plant):
    plant.workers.pop().server.kill()


def pause_a_worker(plant):
    paused = plant.workers.pop()
    paused.server.process.send_signal(signal.SIGSTOP)
    plant.produce()
    plant.await_even_shares()
    paused.server.process.send_signal(signal.SIGCONT)
    # It must not export what it had, though it may already have been given streams anew.
    assert not paused.metric("streams") or "could not be renewed" in paused.server.log()
    plant.workers.append(paused)


def add_a_worker(plant):
    plant.hire()


def stop_a_worker(plant):
    assert plant.workers.pop().server.stop() == 0


def restart_the_broker(plant):
    plant.brokers[0].stop()
    eventually(lambda: not any(worker.is_ready() for worker in plant.workers))
    plant.brokers[0].start()
    eventually(lambda: all(worker.is_ready() for worker in plant.workers))


def kill_the_leader(plant):
    leader = plant.call(lambda client: client.jetstream().stream_info("SHAPEWATCH_POINTS")).cluster.leader
    plant.brokers[int(leader)].kill()
    del plant.urls[int(leader)]


@pytest.mark.parametrize(
    "disturb", [kill_a_worker, pause_a_worker, add_a_worker, stop_a_worker, restart_the_broker, kill_the_leader]
)
def test_a_disturbance_changes_no_report(plant, disturb):
    plant = plant(nodes=3, settings="checkpoint_every = '2s'") if disturb is kill_the_leader else plant()
    plant.hire(3)
    for _ in range(3):
        plant.produce()
    plant.await_even_shares()
    time.sleep(4)  # Lets checkpoints be written, so that there is one to restore and more to replay.
    plant.produce()
    disturb(plant)
    while plant.sent < 7 * ROUND:
        plant.produce()
    plant.assert_like_one_daemon()
    states = {summary["state"] for worker in plant.workers for summary in worker.api("")["streams"]}
    assert {"ok", "alert", "warming"} <= states


def test_with_default_settings_a_takeover_needs_under_30_seconds(plant):
    plant = plant(settings="")
    plant.hire(2)
    plant.produce()
    plant.await_even_shares()
    kill_a_worker(plant)
    began = time.monotonic()
    plant.await_even_shares()
    print(f"takeover: {time.monotonic() - began:.1f} s")
    assert time.monotonic() - began < 30


def test_any_worker_takes_points_and_commands_and_names_the_owner(plant):
    plant = plant()
    plant.hire(2)
    plant.publish([("1", "s1", "1 2\noops\nother 1 2\n"), ("2", "s1", '{"a":')])
    plant.await_even_shares(["s1"])
    owner, other = plant.workers if plant.shares()[0] else plant.workers[::-1]
    assert other.api("/s1/owner")["owner"]["http"] == owner.http and other.api("/s1") is None

    async def next_report(client):
        reports = await client.subscribe("shapewatch.reports.s1")
        await client.flush()
        other.post("s1", ring(449))
        return json.loads((await reports.next_msg(60)).data)

    assert plant.call(next_report)["stream"] == "s1"
    assert owner.report_at("s1", 450)["state"] == "ok"
    assert [owner.metric(f'rejected_total{{reason="{reason}"}}') for reason in ("malformed", "bad_name")] == [2, 1]
    assert other.api("/s1/baseline", method="POST")
    eventually(lambda: owner.api("/s1")["state"] == "warming")
    other.api("/s1", method="DELETE")
    eventually(lambda: plant.shares() == [set(), set()] and other.api("/s1/owner") is None)
    other.post("s1", [[1, 2, 3]])
    assert owner.report_at("s1", 1)["n"] == 1


def test_a_large_checkpoint_is_restored_and_dropped_samples_are_counted(plant):
    plant = plant(settings=f"{BRISK}\nretention = '3s'")
    plant.hire()
    plant.workers[0].post("wide", [point * 200 for point in ring(450)])
    before = plant.workers[0].report_at("wide", 450)
    stop_a_worker(plant)
    plant.publish([("1", "wide", lines([[1] * 400]))])
    eventually(
        lambda: plant.call(lambda client: client.jetstream().stream_info("SHAPEWATCH_POINTS")).state.messages == 0
    )
    plant.hire()
    assert plant.workers[0].report_at("wide", 450) == before
    assert (
        plant.workers[0].metric("retention_gaps_total") == 1 and "retention dropped 1" in plant.workers[0].server.log()
    )


def test_tls_with_a_password(start, daemon, certificates, tmp_path):
    (ca, cert, key), port = certificates, free_port()
    secured = ["--tls", "--tlscert", cert, "--tlskey", key, "--user", "watcher", "--pass", "passw0rd"]
    running = daemon(config=f"[nats]\nurl = 'tls://watcher:passw0rd@localhost:{port}'\nca_file = '{ca}'")
    eventually(lambda: "cannot connect" in running.server.log())
    assert not running.is_ready()
    start(tool("nats-server"), "-js", "-a", "127.0.0.1", "-p", port, "-sd", tmp_path / "store", *secured)
    eventually(running.is_ready)
    running.post("s", ring(50))
    running.report_at("s", 50)
    assert "passw0rd" not in running.server.log()


def test_forwarding_keeps_every_field_and_finds_a_name_that_it_changed(plant):
    plant = plant()
    plant.hire()
    worker = plant.workers[0]
    worker.api("/x/points", "big\\ host load=1,uptime=5i", method="POST")
    assert worker.report_at("big_host", 1)["n"] == 1
    assert worker.api("/big%20host/owner")["owner"]["http"] == worker.http


def test_a_current_server_takes_more_than_a_thousand_streams(plant):
    plant = plant(nodes=3, settings="")
    plant.hire()
    plant.workers[0].api("/x/points", "".join(f"s{number} 1 2\n" for number in range(1100)))
    eventually(lambda: plant.workers[0].metric("streams") == 1100)


def test_a_checkpoint_in_format_1_is_taken_over_and_episodes_are_published(plant):
    """The fixture is the first release's checkpoint of a ring that shrank after 600 of its 800 samples."""
    plant = plant()
    plant.hire()
    assert plant.workers.pop().server.stop() == 0
    key = base64.urlsafe_b64encode(b"pump").decode().rstrip("=")

    async def leave_checkpoint(client):
        bucket = await client.jetstream().key_value("shapewatch")
        await bucket.put(f"data.{key}.old.0", (ROOT / "tests" / "fixtures" / "checkpoint-v1").read_bytes())
        await bucket.put(f"lease.{key}", json.dumps({"owner": None, "checkpoint": ["old", 1], "covered": 0}).encode())

    async def knock(client):
        news = await client.subscribe("shapewatch.episodes.pump")
        points = ring(500, seed=1) + [[9, 9]] + ring(199, seed=2)
        await client.jetstream().publish("shapewatch.points.pump", lines(points).encode())
        seen = []
        while len([one for one in seen if one["raised"] == 1301]) < 2:
            seen.append(json.loads((await news.next_msg(60)).data))
        return seen

    plant.call(leave_checkpoint)
    plant.hire()
    assert plant.workers[0].report_at("pump", 800)["explanation"]["since"] == 601
    seen = plant.call(knock)
    assert [(one["kind"], one["end"] is None) for one in seen[-2:]] == [("event", True), ("event", False)]
    assert any(one["kind"] == "change" and one["start"] == 601 and one["end"] for one in seen)

    plant.workers[0].report_at("pump", 1500)
    before = plant.workers[0].api("/pump/episodes")
    assert plant.workers.pop().server.stop() == 0
    plant.hire()
    plant.workers[0].report_at("pump", 1500)
    assert plant.workers[0].api("/pump/episodes") == before
    assert plant.workers[0].metric("state_damaged_total") == 0


def test_times_and_open_steps_survive_forwarding_and_a_takeover(plant):
    plant, settings = plant(), f"{SETTINGS} --step 1m"
    plant.hire(2, settings)
    text = timed(ring(1600) + [[9, 9]] * 4 + ring(596, seed=1), seconds=30).splitlines(keepends=True)
    plant.workers[0].api("/s/points", "".join(text[:901]))
    plant.await_even_shares(["s"])
    plant.workers.sort(key=lambda worker: bool(worker.api("")["streams"]))
    plant.workers[0].api("/s/points", "".join(text[901:]))
    kill_a_worker(plant)
    # The last steps are closed by the owner's clock, by way of JetStream.
    replayed = shapewatch(f"replay - --json --stream s {settings}", "".join(text)).splitlines()
    assert plant.workers[0].report_at("s", 1100) == json.loads(replayed[-1])
    assert plant.workers[0].api("/s/episodes")["episodes"][0]["raised_time"] == "2026-02-02T13:20:00Z"


def test_what_the_first_release_forwarded_keeps_every_field(plant):
    plant = plant()
    plant.hire()
    message = ("shapewatch.points.s", b'{"time": 1, "uptime": 2, "x": 3}')
    plant.call(lambda client: client.jetstream().publish(*message, headers={"Shapewatch-Forwarded": "1"}))
    assert plant.workers[0].report_at("s", 1)["channels"] == ["time", "uptime", "x"]
