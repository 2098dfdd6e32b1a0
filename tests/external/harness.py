"""Finds the programs that the tests run, talks to them, and makes samples."""

import http.client
import json
import math
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug" / "shapewatch"
UNPACKED = ROOT / "target" / "test-tools" / "root"
CURRENT_NATS = Path(sys.executable).parent / "nats-server"
SETTINGS = "--window 200 --every 50 --baseline 1000"
#: 2 February 2026.
MONDAY = 1_769_990_400


def tool(name):
    """A program that tests/run has unpacked, or else one on PATH."""
    folders = [UNPACKED / folder for folder in ("usr/lib/chromium", "usr/bin", "usr/sbin")]
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    assert found, f"{name} is missing: run tests/run on a system with apt, or put it on PATH"
    return found


def tool_environment():
    folders = [path for pattern in ("*-linux-*", "*-linux-*/*") for path in UNPACKED.glob(f"**/lib/{pattern}")]
    return {**os.environ, "LD_LIBRARY_PATH": os.pathsep.join(str(path) for path in folders if path.is_dir())}


def eventually(probe, seconds=90):
    """Polls until `probe` gives something. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(url, data=None, method=None, headers=None, tls=None):
    """The status and text of a reply, or 0 if there is none."""
    request = urllib.request.Request(url, data and data.encode(), headers or {}, method=method)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls))
    try:
        with opener.open(request, timeout=20) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except (OSError, http.client.HTTPException) as error:
        return 0, str(error)


def promql(url, expression):
    """The result of an instant query, or False while the server does not answer."""
    status, text = fetch(f"{url}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
    assert status != 400, text
    return status == 200 and json.loads(text)["data"]["result"]


def ring(count, radius=1.0, seed=0):
    rng = random.Random(seed)
    polar = ((radius + rng.uniform(-0.1, 0.1), rng.uniform(0, math.tau)) for _ in range(count))
    return [[round(r * math.cos(angle), 5), round(r * math.sin(angle), 5)] for r, angle in polar]


def lines(points):
    return "".join(" ".join(map(str, point)) + "\n" for point in points)


def timed(points, start=MONDAY, seconds=60):
    """JSON lines, whose times start at `start` and are so many `seconds` apart."""
    return "".join(json.dumps({"time": start + seconds * i, "point": point}) + "\n" for i, point in enumerate(points))


def timeless(value):
    """A report or an episode as a replay gives it, which has no times of arrival."""
    if not isinstance(value, dict):
        return value
    return {key: None if key.endswith("time") else timeless(item) for key, item in value.items()}


def shapewatch(arguments, text=""):
    return subprocess.run([BINARY, *arguments.split()], input=text, text=True, capture_output=True, check=True).stdout


class Server:
    def __init__(self, command, log, env):
        self.command, self.log_path, self.env = list(map(str, command)), log, env
        self.start()

    def start(self):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.env)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def log(self):
        return self.log_path.read_text()


class Daemon:
    def __init__(self, server):
        self.server = server
        self.http = eventually(lambda: re.search(r"listening http=(\S+)", server.log()))[1]
        self.tcp = re.search(r"listening tcp=(\S+)", server.log())[1]
        self.url = f"http://{self.http}"

    def is_ready(self):
        return fetch(f"{self.url}/readyz")[0] == 200

    def api(self, path, data=None, method=None):
        status, text = fetch(f"{self.url}/api/v1/streams{path}", data, method)
        return json.loads(text) if status in (200, 202) else None

    def points(self):
        return {summary["stream"]: summary["points"] for summary in self.api("")["streams"]}

    def post(self, stream, points):
        assert self.api(f"/{stream}/points", lines(points))["accepted"] == len(points)

    def report_at(self, stream, seq):
        return eventually(lambda: (report := self.api(f"/{stream}")) and report["seq"] == seq and report)

    def peak_megabytes(self):
        return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.server.process.pid}/status").read_text())[1]) / 1024

    def metric(self, series):
        found = re.search(rf"^shapewatch_{re.escape(series)} (\S+)$", fetch(f"{self.url}/metrics")[1], re.MULTILINE)
        return found and float(found[1])
