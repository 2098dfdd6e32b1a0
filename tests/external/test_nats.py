"""Workers that share streams, against Debian's nats-server and a current three-node cluster."""

import base64
import json
import signal
import time

import pytest
from harness import ROOT, eventually, free_port, lines, ring, shapewatch, timed, tool
from plant import BRISK, ROUND, SETTINGS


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


def test_forwarding_keeps_every_field_and_a_name_that_no_subject_can_hold(plant):
    plant = plant()
    plant.hire()
    worker = plant.workers[0]
    worker.api("/x/points", "big\\ host load=1,uptime=5i", method="POST")
    assert worker.report_at("big%20host", 1)["n"] == 1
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
