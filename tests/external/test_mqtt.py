"""Against a real mosquitto."""

import json
import queue
import signal
import subprocess
import urllib.parse

import paho.mqtt.client as paho
import pytest
from harness import SETTINGS, eventually, is_listening, lines, ring, tool, tool_environment


def connect(port, prepare=lambda _: None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    prepare(client)
    client.connect("127.0.0.1", port)
    client.loop_start()
    return client


def publish(client, topic, *payloads):
    for sent in [client.publish(topic, payload, qos=1) for payload in payloads]:
        sent.wait_for_publish(30)


def listen(port, topics):
    """The latest payload on each topic, kept up to date. An empty one withdraws it."""
    latest = {}

    def note(_client, _data, message):
        latest[message.topic] = json.loads(message.payload or "null")

    def prepare(client):
        client.on_message, client.on_connect = note, lambda *_: client.subscribe(topics, qos=1)

    connect(port, prepare)
    return lambda: {topic: payload for topic, payload in latest.copy().items() if payload}


def retained_states(port):
    states = listen(port, "shapewatch/alerts/#")
    return lambda: {alert["stream"]: alert["state"] for alert in states().values()}


def counted(daemon, stream, count):
    eventually(lambda: daemon.metric(f'points_total{{stream="{stream}"}}') == count)


def test_payloads_topics_alerts_and_a_restart_of_the_broker(mosquitto, daemon):
    broker, port = mosquitto()
    broker.stop()
    running = daemon(f"{SETTINGS} --mqtt mqtt://127.0.0.1:{port} --mqtt-topic plant/+/shake=pump-{{1}} --mqtt-topic #")
    assert not running.is_ready()
    broker.start()
    eventually(running.is_ready)

    client = connect(port)
    publish(client, "hall/heat", "21.5", "warm", b"\xff\xfe", "", '{"a":', "22")
    publish(client, "imu", '{"acc": {"x": 1, "y": 2}, "id": "a"}', '{"acc": {"x": 1}}', '{"acc": {"y": 0, "x": 3}}')
    counted(running, "hall/heat", 2)
    counted(running, "imu", 3)
    assert running.metric('rejected_total{reason="malformed"}') == 3
    assert running.report_at("imu", 3)["channels"] == ["acc.x", "acc.y"]

    broker.stop()
    eventually(lambda: not running.is_ready())
    broker.start()
    eventually(running.is_ready)
    client, news = connect(port), queue.Queue()
    client.on_message = lambda _client, _data, message: news.put(json.loads(message.payload or "null"))
    client.subscribe("shapewatch/alerts/pump-3", qos=1)
    publish(client, "plant/3/shake", lines(ring(1200)))
    assert news.get(timeout=60)["state"] == "ok"
    publish(client, "plant/3/shake", lines(ring(300, radius=0.4)))
    alert = news.get(timeout=60)
    assert alert["state"] == "alert" and "varies less" in alert["explanation"]["summary"]
    assert running.metric("streams") == 3, "its own alerts are no samples"
    running.api("/pump-3", method="DELETE")
    assert news.get(timeout=60) is None, "the retained alert is withdrawn"


def test_an_oversized_message_does_not_end_the_subscription(mosquitto, daemon, tmp_path):
    _, port = mosquitto()
    client = connect(port)
    client.publish("old", "1\n" * 5000, qos=1, retain=True).wait_for_publish(30)
    running = daemon(f"--mqtt 127.0.0.1:{port} --state-dir {tmp_path}/state", "[limits]\nbody_bytes = 2000")
    eventually(running.is_ready)
    publish(client, "s", "1\n" * 5000)
    publish(client, "s", "1")
    counted(running, "s", 1)
    assert running.metric('rejected_total{reason="body_too_large"}') == 1
    assert "not ready" not in running.server.log()


def test_no_message_is_lost_to_a_crash(mosquitto, daemon, tmp_path):
    _, port = mosquitto()
    options, client = f"--mqtt 127.0.0.1:{port} --state-dir {tmp_path}/state --weights none --embed off", connect(port)
    running = daemon(f"{options} --window 2000 --every 100000 --scale none")
    eventually(running.is_ready)
    for life in range(4):
        publish(client, "s", *map(str, range(300 * life, 300 * life + 200)))
        running.server.kill()
        publish(client, "s", *map(str, range(300 * life + 200, 300 * life + 300)))
        running = daemon(f"{options} --window 2000 --every 100000 --scale none")
    # Each distinct value is one bar. One that was stored but not yet acknowledged comes twice.
    eventually(lambda: (report := running.api("/s")) and len(report["diagram"]["h0"]) == 1200)


def test_tls_with_a_password(mosquitto, daemon, certificates, tmp_path):
    ca, cert, key = certificates
    add_user = [tool("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "watcher", "p@ss-w0rd"]
    subprocess.run(add_user, env=tool_environment(), check=True)
    _, port = mosquitto(f"certfile {cert}\nkeyfile {key}\npassword_file {tmp_path}/users")
    assert is_listening(port)
    refused, running = (
        daemon(config=f"[mqtt]\nurl = 'mqtts://watcher:{password}@localhost:{port}'\nca_file = '{ca}'")
        for password in ("wrong-w0rd", "p%40ss-w0rd")
    )
    eventually(running.is_ready)

    def prepare(client):
        client.tls_set(ca)
        client.username_pw_set("watcher", "p@ss-w0rd")

    publish(connect(port, prepare), "s", "1")
    counted(running, "s", 1)
    eventually(lambda: "not ready" in refused.server.log())
    assert "w0rd" not in refused.server.log() + running.server.log()


def test_an_event_is_published_when_it_starts_and_ends_and_is_no_sample(mosquitto, daemon):
    _, port = mosquitto()
    running = daemon(f"--mqtt mqtt://127.0.0.1:{port}")
    eventually(running.is_ready)
    client, news = connect(port), queue.Queue()
    client.on_message = lambda _client, _data, message: news.put(json.loads(message.payload))
    client.subscribe("shapewatch/episodes/pump", qos=1)
    publish(client, "pump", lines(ring(1000) + [[9, 9]] + ring(300, seed=1)))
    started, ended = news.get(timeout=60), news.get(timeout=60)
    assert (started["kind"], started["raised"], started["end"]) == ("event", 1001, None)
    assert [ended] == running.api("/pump/episodes")["episodes"] and ended["end"] > 1001
    publish(client, "last", "1")
    counted(running, "last", 1)
    assert running.metric("streams") == 2


def test_messages_bring_their_times_blocks_and_missing_values(mosquitto, daemon):
    _, port = mosquitto()
    running = daemon(f"--mqtt 127.0.0.1:{port}", "[[streams]]\nmatch = 'blocks'\nunpack = true")
    eventually(running.is_ready)
    client = connect(port)
    publish(client, "room", '{"temp": "21.5", "hum": null}', "null 0.5")
    publish(client, "room", '{"Time": "2026-02-02T09:30:00+01:00", "temp": "unavailable", "hum": 40}')
    publish(client, "blocks", json.dumps({"data": list(range(64))}), json.dumps({"data": list(range(63))}))
    report = running.report_at("room", 2)
    assert (report["channels"], report["time"]) == (["hum", "temp"], "2026-02-02T08:30:00Z")
    assert running.report_at("blocks", 127)["channels"] == ["data"] and running.metric("streams") == 2


@pytest.mark.parametrize("own_id", ["", "client_id = 'shared'"])
def test_among_workers_a_message_counts_once_and_none_is_lost_at_a_takeover(mosquitto, plant, own_id):
    (_, port), plant = mosquitto(), plant(settings=f"lease = '4s'\n[mqtt]\n{own_id}")
    plant.hire(3, f"--mqtt 127.0.0.1:{port}")
    client, hundred = connect(port), [*map(str, range(100))]
    publish(client, "s", *hundred)
    eventually(lambda: plant.points("s") == 100)
    for count, end in ((200, signal.SIGTERM), (300, signal.SIGKILL)):
        [subscriber] = [worker for worker in plant.workers if "subscribes to MQTT for all" in worker.server.log()]
        plant.workers.remove(subscriber)
        subscriber.server.process.send_signal(end)
        subscriber.server.process.wait()
        publish(client, "s", *hundred)
        eventually(lambda count=count: plant.points("s") == count)
    assert "no connection to the broker" not in plant.workers[0].server.log()


def test_overlapping_filters_count_a_message_once(mosquitto, daemon):
    _, port = mosquitto("allow_anonymous true\nallow_duplicate_messages true")
    running = daemon(f"--mqtt 127.0.0.1:{port} --mqtt-topic a/+/c=first --mqtt-topic a/b/+ --mqtt-topic a/b/c=never")
    eventually(running.is_ready)
    client = connect(port)
    for topic in ("a/b/c", "a/x/y", "a/b/c", "a/b/last"):
        publish(client, topic, "1")
    counted(running, "a/b/last", 1)
    assert {one["stream"]: one["points"] for one in running.api("")["streams"]} == {"first": 2, "a/b/last": 1}


def test_the_filters_of_an_earlier_config_leave_the_session(mosquitto, daemon):
    _, port = mosquitto(queue=20)
    client = connect(port)

    def run(topics):
        running = daemon(f"--mqtt 127.0.0.1:{port} --mqtt-topic {topics}", "[mqtt]\nclient_id = 'watcher'")
        eventually(running.is_ready)
        return running

    # This is how the first release left a session: with no note of its filters.
    first = paho.Client(paho.CallbackAPIVersion.VERSION2, "watcher", clean_session=False)
    first.on_subscribe = lambda *_: first.disconnect()
    first.connect("127.0.0.1", port)
    first.subscribe("oldest/+/heat", qos=1)
    first.loop_forever()
    publish(client, "oldest/hall/heat", "1")
    for topics in ("old/#", "new/#"):
        running = run(topics)
        eventually(lambda running=running: "of an earlier config" in running.server.log())
        assert running.server.stop() == 0
    for topic in ("oldest/attic/heat", "old/s", "new/s"):
        publish(client, topic, *["1"] * 15)
    counted(run("new/#"), "new/s", 15)


def test_no_name_makes_the_broker_hang_up_and_no_two_share_a_topic(mosquitto, daemon):
    _, port = mosquitto()
    running = daemon(f"--window 20 --baseline 50 --mqtt 127.0.0.1:{port}")
    eventually(running.is_ready)
    names, states = ["a\uffffb", "a/" * 250, "a+b", "a_b", "a#b", "a%2Bb"], retained_states(port)
    for name in names:
        running.post(urllib.parse.quote(name, safe=""), ring(60))
    eventually(lambda: states() == dict.fromkeys(names, "ok"))
    assert "not ready" not in running.server.log()


def test_a_message_that_the_broker_hangs_up_on_is_given_up(mosquitto, daemon):
    _, port = mosquitto("allow_anonymous true\nmax_packet_size 600")
    running = daemon(f"--window 20 --baseline 50 --mqtt 127.0.0.1:{port}")
    eventually(running.is_ready)
    for name in ("long" * 100, "short"):
        running.post(name, ring(60))
    eventually(lambda: running.metric('unpublished_total{to="mqtt"}') and running.is_ready())
    states = retained_states(port)
    eventually(lambda: states() == {"short": "ok"})
    publish(connect(port), "s", "1")
    counted(running, "s", 1)


def test_retained_states_are_true_after_either_side_restarts(mosquitto, daemon):
    (broker, port), options = mosquitto(), f"{SETTINGS} --stale-after 1h --mqtt-topic samples/#"
    running = daemon(f"{options} --mqtt 127.0.0.1:{port}")
    for stream in ("pump", "fan"):
        running.post(stream, ring(1200) + ring(300, radius=0.4))
        running.report_at(stream, 1500)
    broker.stop()
    broker.start()
    eventually(lambda: is_listening(port))
    states = retained_states(port)
    eventually(lambda: states() == {"pump": "alert", "fan": "alert"})

    connect(port).publish("shapewatch/alerts/note", '{"stream": "x"}', qos=1, retain=True).wait_for_publish(30)
    running.server.kill()
    everything = listen(port, "shapewatch/alerts/#")
    eventually(lambda: len(everything()) == 3)
    daemon(f"{options} --mqtt 127.0.0.1:{port}").post("pump", ring(10))
    eventually(
        lambda: {one["stream"]: one.get("state") for one in everything().values()} == {"pump": "warming", "x": None}
    )


def test_a_huge_message_is_never_held(mosquitto, daemon):
    _, port = mosquitto()
    running = daemon(f"--mqtt 127.0.0.1:{port}", "[limits]\nbody_bytes = 100000")
    eventually(running.is_ready)
    before = running.peak_megabytes()
    publish(connect(port), "s", b"1\n" * (40 << 20), "1")
    counted(running, "s", 1)
    assert running.metric('rejected_total{reason="body_too_large"}') == 1 and running.peak_megabytes() < before + 30
