"""Remote write, from a real Prometheus."""

import itertools
import json
import time
import urllib.parse

from harness import BINARY, Daemon, eventually, fetch, free_port, promql


def test_no_sample_is_lost_through_a_restart_and_ours_are_not_watched(prometheus, start, receiver, tmp_path):
    scrapes, port, is_exported = itertools.count(), free_port(), True

    def export(_):
        count = next(scrapes)
        return 200, f"flow {count % 7}\nlitres_total {3 * count}\nother 1\n" if is_exported else ""

    exporter = receiver(export)
    options = f"--http 127.0.0.1:{port} --tcp 127.0.0.1:0 --state-dir {tmp_path}/state --step 200ms --lateness 1m"
    running = Daemon(start(BINARY, "serve", *options.split(), "--remote-write-include", "flow,litres_*,shapewatch_*"))
    queue = {"batch_send_deadline": "200ms", "max_backoff": "200ms"}
    _, url = prometheus(
        {
            "global": {"scrape_interval": "200ms"},
            "scrape_configs": [{"job_name": "j", "static_configs": [{"targets": [exporter.address, running.http]}]}],
            "remote_write": [{"url": f"{running.url}/api/v1/write", "queue_config": queue}],
        }
    )
    names = [f'{metric}{{instance="{exporter.address}", job="j"}}' for metric in ("flow", "litres_total")]
    for end in (running.server.stop, running.server.kill):
        before = eventually(running.points)[names[0]]
        eventually(lambda before=before: running.points()[names[0]] > before + 5)
        end()
        time.sleep(2)
        running.server.start()
        eventually(running.is_ready)
    # The series end with a stale marker, which is no sample.
    is_exported = False
    eventually(lambda: promql(url, "flow") == [])
    count = int(promql(url, "count_over_time(flow[1h])")[0]["value"][1])
    eventually(lambda: running.points() == dict.fromkeys(names, count))
    assert count > 12 and promql(url, "shapewatch_streams")


def test_a_series_gets_a_step_and_a_counter_is_known_by_its_name(prometheus, daemon, receiver):
    exporter, running = (
        receiver(lambda _: (200, "litres_total 3\n")),
        daemon("--lateness 0", "[remote_write]\nstep = '1s'"),
    )
    prometheus(
        {
            "global": {"scrape_interval": "200ms"},
            "scrape_configs": [{"job_name": "j", "static_configs": [{"targets": [exporter.address]}]}],
            "remote_write": [{"url": f"{running.url}/api/v1/write", "queue_config": {"batch_send_deadline": "100ms"}}],
        }
    )
    name = urllib.parse.quote(f'litres_total{{instance="{exporter.address}", job="j"}}')
    report = eventually(lambda: (report := running.api(f"/{name}")) and report["seq"] >= 2 and report)
    assert report["notes"] == [{"channel": "litres_total", "status": "counter"}] and report["labels"]["job"] == "j"
    assert json.loads(fetch(f"{running.url}/page/signal/{name}")[1])["step"] == 1000
