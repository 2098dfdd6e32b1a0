"""InfluxDB's own Python clients."""

import influxdb
import influxdb_client
import pytest
from harness import MONDAY, fetch
from influxdb_client.client.write_api import SYNCHRONOUS

TOKEN = "writer-token"
# The clients have deprecated some of the calls that their users still make.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def running(daemon, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "tokens").write_text(f"write {TOKEN}\n")
    return daemon(f"--token-file {tmp_path}/tokens")


def latest_time(running, stream):
    status, text = fetch(f"{running.url}/api/v1/streams/{stream}", headers={"authorization": f"Bearer {TOKEN}"})
    assert status == 200, text
    return text.split('"time":"')[1][:20]


def test_the_client_for_version_1(running):
    client = influxdb.InfluxDBClient(*running.http.split(":"), "anyone", TOKEN, "plant", gzip=True)
    assert client.ping() == "1.8.0"
    client.create_database("plant")
    assert client.get_list_database() == []
    assert client.write_points([{"measurement": "m", "time": MONDAY, "fields": {"x": 1}}], time_precision="s")
    assert latest_time(running, "m") == "2026-02-02T00:00:00Z"
    with pytest.raises(influxdb.exceptions.InfluxDBClientError, match="401"):
        influxdb.InfluxDBClient(*running.http.split(":")).write_points(["m x=1"], protocol="line")


def test_the_client_for_version_2(running):
    with influxdb_client.InfluxDBClient(running.url, TOKEN, org="o") as client:
        assert (client.ping(), client.version()) == (True, "1.8.0")
        assert (client.health().status, client.ready().status) == ("pass", "ready")
        writer, point = client.write_api(SYNCHRONOUS), influxdb_client.Point("m").field("x", 1.5)
        writer.write("b", record=point.time(1000 * MONDAY + 60_000, "ms"))
        assert latest_time(running, "m") == "2026-02-02T00:01:00Z"
        with pytest.raises(influxdb_client.rest.ApiException, match="partial write"):
            writer.write("b", record="m x=")


def test_version_3_writes_and_a_password_in_the_query(running):
    bearer = {"authorization": f"Bearer {TOKEN}"}
    assert fetch(f"{running.url}/api/v3/write_lp?db=d&precision=second", f"m x=1 {MONDAY}", headers=bearer)[0] == 204
    assert latest_time(running, "m") == "2026-02-02T00:00:00Z"
    statuses = [
        fetch(f"{running.url}/write?db=d&u=anyone&p={TOKEN}", "m x=2")[0],
        fetch(f"{running.url}/query?q=SHOW+DATABASES&u=anyone&p={TOKEN}")[0],
        fetch(f"{running.url}/write?u=anyone&p=wrong-token", "m x=2")[0],
        fetch(f"{running.url}/metrics?p={TOKEN}")[0],
    ]
    assert statuses == [204, 200, 401, 401] and "-token" not in running.server.log()


def test_a_body_that_is_discarded_may_only_be_small(daemon):
    running = daemon()
    running.post("s", [[1]])
    for path, accepted in (("/query", 200), ("/api/v1/streams/s/baseline", 202)):
        assert [fetch(running.url + path, "x" * size)[0] for size in (1 << 16, (1 << 16) + 1)] == [accepted, 413]
