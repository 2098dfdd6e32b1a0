"""The daemon, started as the manifests in deploy/ start it, but on loopback."""

import re
import stat

import yaml
from harness import BINARY, ROOT, Daemon, eventually, fetch

DEPLOY = ROOT / "deploy"


def test_a_pod_listens_on_every_address_and_advertises_its_own(plant):
    manifests = {one["kind"]: one for one in yaml.safe_load_all((DEPLOY / "kubernetes.yml").read_text())}
    arguments = manifests["Deployment"]["spec"]["template"]["spec"]["containers"][0]["args"]
    assert "--http=0.0.0.0:9871" in arguments
    [advertise] = [word.replace("$(POD_IP)", "127.0.0.9") for word in arguments if "advertise" in word]
    plant = plant()
    plant.hire(settings=advertise)
    plant.workers[0].post("s", [[1]])
    assert eventually(lambda: (plant.workers[0].api("/s/owner") or {}).get("owner"))["http"] == "127.0.0.9:9871"


def test_the_scrape_config_for_pods_sends_the_token_of_their_secret(daemon, prometheus, tmp_path):
    command = re.search(r"kubectl create secret .*", (DEPLOY / "kubernetes.yml").read_text())[0]
    for key, value in re.findall(r'--from-literal=(\S+)="(.*?)"', command):
        (tmp_path / key).write_text(value.replace("$token", "0123456789abcdef"))
    running = daemon(f"--token-file {tmp_path}/tokens")
    text = (DEPLOY / "prometheus" / "kubernetes.yml").read_text()
    [job] = yaml.safe_load(text.replace("/etc/prometheus/secrets/shapewatch", str(tmp_path)))["scrape_configs"]
    del job["dns_sd_configs"]
    job |= {"scrape_interval": "1s", "static_configs": [{"targets": [running.http]}]}
    _, url = prometheus({"scrape_configs": [job]})
    eventually(lambda: '"health":"up"' in fetch(f"{url}/api/v1/targets")[1])


def test_under_the_unit_its_group_may_write_to_the_socket_and_nobody_else(start, tmp_path):
    unit = dict(re.findall(r"^(\w+)=(.*)$", (DEPLOY / "shapewatch.service").read_text(), re.MULTILINE))
    serve = [BINARY, "serve", "--http", "127.0.0.1:0", "--tcp", "127.0.0.1:0", "--unix", tmp_path / "points"]
    Daemon(start("sh", "-c", f'umask {unit["UMask"]}; exec "$@"', "-", *serve))
    assert stat.S_IMODE((tmp_path / "points").stat().st_mode) & 0o077 == 0o070
    assert unit["Group"] and unit["RuntimeDirectoryMode"] == "0750"
