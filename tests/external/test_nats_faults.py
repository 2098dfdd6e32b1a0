"""What can go wrong between workers and JetStream, against an old server and a current one."""

import asyncio
import functools
import json
import socket
import time
import urllib.parse

import nats
import pytest
from harness import CURRENT_NATS, eventually, fetch, lines, ring, shapewatch, timeless, tool
from plant import BRISK, SETTINGS

POINTS = "SHAPEWATCH_POINTS"
#: Workers that never save unless they must.
LAZY = "lease = '4s'\ncheckpoint_every = '1h'"


@pytest.fixture(params=["old", "current"])
def any_plant(plant, request):
    return functools.partial(plant, program=tool("nats-server") if request.param == "old" else CURRENT_NATS)


def quoted(name):
    return urllib.parse.quote(name, safe="")


def stored_episodes(plant):
    async def read(client):
        jetstream = client.jetstream()
        state = (await jetstream.stream_info("SHAPEWATCH_EPISODES")).state
        return [await jetstream.get_msg("SHAPEWATCH_EPISODES", state.first_seq + i) for i in range(state.messages)]

    return [json.loads(message.data) for message in plant.call(read)]


def test_a_name_never_acts_as_a_filter_and_no_two_merge(any_plant):
    plant = any_plant(settings=LAZY)
    plant.hire()
    plant.publish([(name, name, "1 2") for name in ("*", ">", "a.*", "pump", "a%20b")])
    names = ["a b", "a_b", "a*b", "a>b", "a..b", "a._.b", "*", ">", "a.*", "\ufffd"]
    for count, name in enumerate(names, 2):
        plant.workers[0].post(quoted(name), ring(count))
    expected = {"pump": 1, "a%20b": 1} | {name: count for count, name in enumerate(names, 2)}

    def counts():
        return {one["stream"]: one["points"] for one in plant.workers[0].api("")["streams"]}

    eventually(lambda: counts() == expected)
    eventually(lambda: plant.total('rejected_total{reason="bad_name"}') == 3)
    for name in ("*", ">", "a b"):
        plant.workers[0].api(f"/{quoted(name)}", method="DELETE")
        del expected[name]
    eventually(lambda: not any(plant.workers[0].api(f"/{quoted(name)}/owner") for name in ("*", ">", "a b")))
    plant.workers.pop().server.kill()
    plant.hire()
    eventually(lambda: counts() == expected)


def test_a_deleted_stream_is_made_anew_and_read_from_its_start(any_plant):
    plant = any_plant()
    plant.hire()
    plant.publish([(str(i), "s", "1 2") for i in range(30)])
    eventually(lambda: plant.points("s") == 30)
    plant.call(lambda client: client.jetstream().delete_stream(POINTS))
    eventually(lambda: plant.workers[0].api("/s/points", "3 4"))
    eventually(lambda: plant.points("s") == 31)
    assert plant.total("retention_gaps_total") >= 1 and plant.workers[0].is_ready()

    # With no worker there to see it, and with more messages than before.
    async def recreate(client):
        config = (await client.jetstream().stream_info(POINTS)).config
        await client.jetstream().delete_stream(POINTS)
        await client.jetstream().add_stream(name=POINTS, subjects=config.subjects[:1])

    assert plant.workers.pop().server.stop() == 0
    plant.call(recreate)
    plant.publish([(str(i), "s", "5 6") for i in range(50)])
    plant.hire()
    eventually(lambda: plant.points("s") == 81)


def test_a_worker_is_not_ready_while_its_stream_cannot_be_made(plant):
    plant = plant()
    plant.hire()

    async def take_the_subjects(client):
        await client.jetstream().update_stream(name=POINTS, subjects=["elsewhere"], max_consumers=2**31 - 1)
        await client.jetstream().add_stream(name="OTHER", subjects=["shapewatch.points.>"])
        await client.jetstream().delete_stream(POINTS)

    plant.call(take_the_subjects)
    eventually(lambda: f"cannot create {POINTS}" in fetch(f"{plant.workers[0].url}/readyz")[1])
    plant.call(lambda client: client.jetstream().delete_stream("OTHER"))
    eventually(plant.workers[0].is_ready)


def test_small_payloads_and_required_sizes(any_plant):
    account = "A { jetstream { max_bytes_required: true, max_file: 100MB }, users: [{ user: u, password: p }] }"
    plant = any_plant(server_config=f"max_payload: 65536\naccounts {{ {account} }}\nno_auth_user: u")
    plant.hire()
    plant.workers[0].post("wide", [point * 100 for point in ring(450)])
    before = plant.workers[0].report_at("wide", 450)
    huge = json.dumps({f"{i:0100}": 1 for i in range(900)})
    reply = plant.workers[0].api("/other/points", f'{huge}\n{{"a": 1}}')
    assert (reply["accepted"], reply["errors"][0]["reason"]) == (1, "line_too_long")
    assert plant.workers.pop().server.stop() == 0
    plant.call(lambda client: client.jetstream().purge_stream(POINTS))
    plant.hire()
    assert plant.workers[0].report_at("wide", 450) == before


def test_a_checkpoint_that_cannot_be_stored_is_a_fault_and_the_stream_goes_on(plant):
    plant = plant(settings=f"{BRISK}\nstate_mb = 1")
    plant.hire()
    worker = plant.workers[0]
    worker.post("wide", [point * 200 for point in ring(450)])
    eventually(lambda: "cannot store the checkpoint" in fetch(f"{worker.url}/readyz")[1])
    worker.post("wide", [point * 200 for point in ring(50)])
    worker.report_at("wide", 500)
    assert worker.metric("state_write_failures_total") >= 1
    worker.api("/wide", method="DELETE")
    eventually(worker.is_ready)


def test_every_start_and_end_is_stored_though_nobody_listens_and_a_worker_dies(any_plant, relay):
    plant = any_plant()
    relay = relay(plant.urls[0])
    plant.hire(url=relay.url)
    text = lines(ring(600) + [[9, 9]] + ring(400, seed=1) + ring(300, radius=0.4) + ring(400, seed=2))
    lost = relay.spoil(rb"PUB shapewatch\.episodes", b"PUB shapewatch.nowhere")
    plant.workers[0].api("/s/points", text)
    assert lost.wait(60)
    plant.workers.pop().server.kill()
    plant.hire()
    replayed = list(map(json.loads, shapewatch(f"replay - --episodes --stream s {SETTINGS}", text).splitlines()))
    assert len(replayed) >= 3 and all(one["end"] for one in replayed)
    eventually(lambda: len(stored_episodes(plant)) == 2 * len(replayed))
    stored = list(map(timeless, stored_episodes(plant)))
    for episode in replayed:
        start, end = (one for one in stored if (one["kind"], one["raised"]) == (episode["kind"], episode["raised"]))
        assert start["end"] is None and end == episode


def test_an_account_without_room_for_the_episodes_works_as_before(plant):
    account = "A { jetstream { max_streams: 2 }, users: [{ user: u, password: p }] }"
    plant = plant(server_config=f"accounts {{ {account} }}\nno_auth_user: u")
    plant.hire()

    async def knock(client):
        news = await client.subscribe("shapewatch.episodes.s")
        await client.jetstream().publish("shapewatch.points.s", lines(ring(600) + [[9, 9]]).encode())
        return json.loads((await news.next_msg(60)).data)

    assert plant.call(knock)["raised"] == 601 and "may be missed" in plant.workers[0].server.log()


def test_at_the_limit_senders_are_told_and_no_stream_is_pushed_out(plant):
    plant = plant()
    plant.hire(2, f"{SETTINGS} --max-streams 2")
    eventually(lambda: plant.total("workers") == 4)
    reply = plant.workers[0].api("/x/points", "".join(f"s{number} 1 2\n" for number in range(5)))
    assert (reply["accepted"], reply["errors"][0]["reason"]) == (4, "too_many_streams")
    watched = [f"s{number}" for number in range(4)]
    plant.await_even_shares(watched)
    plant.publish([("1", "a", "1 2")])
    eventually(lambda: plant.workers[0].metric("streams_waiting") == 1)
    assert "no worker has room" in plant.workers[0].server.log()
    plant.await_even_shares(watched)
    plant.workers[1].api("/s0", method="DELETE")
    eventually(lambda: plant.points("a") == 1 and plant.total("streams_waiting") == 0)


def test_a_silent_stream_expires_and_a_name_without_samples_keeps_no_lease(plant):
    plant = plant()
    plant.hire(settings=f"{SETTINGS} --expire-after 3s")
    plant.publish([("1", "s", "1 2"), ("2", "noise", "oops")])
    eventually(lambda: plant.points("s") == 1)
    eventually(lambda: not any(plant.workers[0].api(f"/{name}/owner") for name in ("s", "noise")))
    plant.publish([("3", "s", "1 2 3")])
    assert len(plant.workers[0].report_at("s", 1)["channels"]) == 3


@pytest.mark.parametrize(
    "spoiled",
    [
        (rb"PUB shapewatch\.points\.s ", b"PUB shapewatch.nowhere.s "),
        (rb"(PUB shapewatch\.points\.s) _INBOX", rb"\1 _ASTRAY"),
    ],
    ids=["message", "answer"],
)
def test_a_retried_forward_keeps_its_place_and_counts_once_beyond_the_duplicate_window(any_plant, relay, spoiled):
    plant = any_plant(server_config="max_payload: 8192")
    relay = relay(plant.urls[0])
    plant.hire(url=relay.url)

    async def forget_ids_quickly(client):
        config = json.loads((await client.request(f"$JS.API.STREAM.INFO.{POINTS}")).data)["config"]
        reply = await client.request(
            f"$JS.API.STREAM.UPDATE.{POINTS}", json.dumps(config | {"duplicate_window": 10**8}).encode()
        )
        assert "error" not in json.loads(reply.data)

    plant.call(forget_ids_quickly)
    lost, points = relay.spoil(*spoiled), ring(1500)
    with socket.create_connection(plant.workers[0].tcp.split(":")) as sensor:
        sensor.sendall("".join(f"s {x} {y}\n" for x, y in points).encode())
    assert lost.wait(60)

    async def read(client):
        last = (await client.jetstream().stream_info(POINTS)).state.last_seq
        return [await client.jetstream().get_msg(POINTS, sequence) for sequence in range(1, last + 1)]

    eventually(lambda: plant.points("s") >= len(points))
    messages = plant.call(read)
    assert [list(map(float, line.split())) for one in messages for line in one.data.splitlines()] == points
    assert len({one.headers["Nats-Msg-Id"] for one in messages}) == len(messages) > 2


def test_a_retry_has_the_id_of_the_first_try(plant, relay):
    plant = plant()
    relay = relay(plant.urls[0])
    plant.hire(url=relay.url)

    async def both_tries(client):
        seen = await client.subscribe("shapewatch.*.s")
        await client.flush()
        relay.spoil(rb"PUB shapewatch\.points\.s ", b"PUB shapewatch.nowhere.s ")
        _, sensor = await asyncio.open_connection(*plant.workers[0].tcp.split(":"))
        sensor.write(b"s 1 2\n")
        return [await seen.next_msg(60) for _ in range(2)]

    first, second = plant.call(both_tries)
    assert (first.subject, second.subject) == ("shapewatch.nowhere.s", "shapewatch.points.s")
    assert first.headers["Nats-Msg-Id"] == second.headers["Nats-Msg-Id"]


def test_a_delete_that_fails_halfway_is_read_again(plant, relay):
    plant = plant()
    relay = relay(plant.urls[0])
    plant.hire(url=relay.url)
    plant.workers[0].post("s", ring(10))
    plant.workers[0].report_at("s", 10)
    failed = relay.spoil(rb"STREAM\.PURGE\.SHAPEWATCH_POINTS", b"STREAM.PURGE.NO_SUCH_STREAM")
    plant.workers[0].api("/s", method="DELETE")
    assert failed.wait(60)
    # Samples keep coming, so the stream is never found idle.
    for sent in range(1, 600):
        plant.workers[0].post("s", [[1, 2, 3]])
        if plant.call(lambda client: client.jetstream().stream_info(POINTS)).state.messages == sent:
            break
        time.sleep(0.1)
    assert plant.call(lambda client: client.jetstream().stream_info(POINTS)).state.first_seq == 3
    eventually(lambda: plant.points("s") == sent)
    with pytest.raises(nats.js.errors.NotFoundError):
        plant.call(lambda client: client.jetstream().get_msg(POINTS, 1))
