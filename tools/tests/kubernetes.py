"""Serves three groups with the commands, configs and probes of deploy/kubernetes, and loses one under load.

Needs root, iproute2 and PyYAML. Usage: python kubernetes.py PATH/TO/strnn
"""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tomllib
import yaml
from kubernetes_pod import Files, Image, Manifest, Pod, ip

ROOT = Path(__file__).resolve().parents[2]
MANIFESTS = ROOT / "deploy/kubernetes"
# This is on a file system that only the test sees.
WORK = Path("/run/strnn")
ROLES = {"party-0": "party", "party-1": "party", "dealer": "dealer"}
"""The role of each organisation, by the name of its namespace."""
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
LOST_GROUP = 1


def main(strnn: Path) -> None:
    subprocess.run([strnn, "keygen", "client"], check=True, capture_output=True)
    convert = ["convert", str(ROOT / "models/network2.onnx"), "-o", "digits.strnn"]
    subprocess.run([strnn, *convert, "--calibrate", ROOT / "datasets/samples"], check=True, capture_output=True)
    groups = tomllib.loads((MANIFESTS / "client.toml").read_text())["groups"][0]["count"]
    shutil.copy(MANIFESTS / "client.toml", WORK)
    for namespace in ROLES:
        for group in range(groups):
            subprocess.run([strnn, "keygen", f"{namespace}.group-{group}"], check=True, capture_output=True)
    pods = [pod for namespace in ROLES for pod in pods_of(namespace)]
    assert len(pods) == groups * len(ROLES)
    try:
        start(pods, Image.build(ROOT / "Containerfile", strnn, WORK / "image"))
        lose_a_group_under_load(strnn, pods)
    except BaseException:
        for log in sorted(WORK.glob("*.log")):
            print(log.name, *log.read_text().splitlines()[-5:], sep="\n  ", file=sys.stderr)
        raise


def pods_of(namespace: str) -> list[Pod]:
    files = ["common.yaml", f"{ROLES[namespace]}.yaml", f"{namespace}-config.yaml"]
    kinds = {found["kind"]: found for file in files for found in yaml.safe_load_all((MANIFESTS / file).read_text())}
    check_what_only_kubernetes_enforces(kinds)
    config = kinds["ConfigMap"]
    sources = {
        config["metadata"]["name"]: {name: text.encode() for name, text in config["data"].items()},
        # The manual has the operator fill these three.
        "strnn-certificates": read("*.crt"),
        "strnn-keys": read(f"{namespace}.*.key"),
        "strnn-models": read("*.strnn"),
    }
    first = 10 * (1 + list(ROLES).index(namespace))
    groups = range(kinds["StatefulSet"]["spec"]["replicas"])
    return [Pod(kinds["StatefulSet"], namespace, group, f"10.74.0.{first + group}", sources) for group in groups]


def check_what_only_kubernetes_enforces(kinds: dict[str, Manifest]) -> None:
    stateful_set = kinds["StatefulSet"]["spec"]
    service = kinds["Service"]["spec"]
    policy = kinds["NetworkPolicy"]["spec"]
    # The test publishes all names and starts all pods before any is ready, so the manifests must ask for that.
    assert stateful_set["serviceName"] == kinds["Service"]["metadata"]["name"]
    assert service["publishNotReadyAddresses"]
    assert stateful_set["podManagementPolicy"] == "Parallel"

    labels = stateful_set["template"]["metadata"]["labels"]
    assert service["selector"] == policy["podSelector"]["matchLabels"] == labels
    assert kinds["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"] == labels
    config = tomllib.loads(kinds["ConfigMap"]["data"]["member.toml"])
    quic = (int(config["listen"].rpartition(":")[2]), "UDP")
    for rule in [service, policy["ingress"][0], policy["egress"][0]]:
        assert quic in [(port["port"], port["protocol"]) for port in rule["ports"]]


def start(pods: list[Pod], image: Image) -> None:
    ip("link set lo up")
    ip("link add node up type bridge")
    ip("address add 10.74.0.1/24 dev node")
    hosts = "".join(f"{pod.address} {pod.host_name}\n" for pod in pods)
    (WORK / "hosts").write_text(hosts)
    subprocess.run(["mount", "--bind", WORK / "hosts", "/etc/hosts"], check=True)

    # An organisation that starts before the others must be left alive, and must not count as ready.
    early = [pod for pod in pods if pod.namespace == "party-0"]
    for pod in early:
        pod.start(image, hosts, "node")
    wait_until("the first pods have started", lambda: all(pod.passes("startupProbe") for pod in early))
    assert all(pod.passes("livenessProbe") and not pod.passes("readinessProbe") for pod in early)
    for pod in pods:
        if pod not in early:
            pod.start(image, hosts, "node")
    probes = ["startupProbe", "livenessProbe", "readinessProbe"]
    wait_until("all pods are ready", lambda: all(pod.passes(probe) for pod in pods for probe in probes))


def lose_a_group_under_load(strnn: Path, pods: list[Pod]) -> None:
    survivors = [pod for pod in pods if pod.group != LOST_GROUP]
    stop = threading.Event()
    with ThreadPoolExecutor() as threads:
        clients = [threads.submit(ask_until, stop, strnn, dealer) for dealer in ["client", "service"]]

        def wait_for_queries_at(busy: list[Pod]) -> None:
            goals = {pod: pod.served() + (2 if pod.namespace == "dealer" else 6) for pod in busy}

            def is_over() -> bool:
                return any(client.done() for client in clients) or all(pod.served() >= goals[pod] for pod in busy)

            wait_until("every group has had its share", is_over)

        try:
            wait_for_queries_at(pods)
            before = [pod.served() for pod in pods if pod.namespace == "party-0"]
            for pod in pods:
                if pod.group == LOST_GROUP:
                    pod.process.kill()
            wait_for_queries_at(survivors)
        finally:
            stop.set()
        answers = sum(client.result() for client in clients)
    assert all(pod.passes("readinessProbe") for pod in survivors)
    assert all(pod.drain() == 0 for pod in survivors)
    print(f"{answers} answers were right and no query failed; the groups had served {before} when one was lost")


def ask_until(stop: threading.Event, strnn: Path, dealer: str) -> int:
    """Classifies one digit after another, and returns how many. The first failure ends it."""
    answers = 0
    while not stop.is_set():
        digit = answers % len(DIGITS)
        image = ROOT / f"datasets/samples/{DIGITS[digit]}.png"
        words = ["classify", "--config", "client.toml", "--dealer", dealer, "--json", str(image)]
        done = subprocess.run([strnn, *words], capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["results"][0]["class"] == digit, done.stdout
        answers += 1
    return answers


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    """The limit only turns a hang into a failure."""
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.2)


def read(pattern: str) -> Files:
    return {file.name: file.read_bytes() for file in WORK.glob(pattern)}


if __name__ == "__main__":
    # As the first process of new namespaces, the test takes every pod, link and mount with it when it ends.
    if os.getpid() != 1 or sys.argv[2:] != ["--isolated"]:
        isolate = ["unshare", "--net", "--mount", "--pid", "--kill-child"]
        os.execvp("unshare", [*isolate, sys.executable, "-B", __file__, sys.argv[1], "--isolated"])
    binary = Path(sys.argv[1]).resolve()
    os.umask(0o022)
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", WORK.parent], check=True)
    WORK.mkdir()
    os.chdir(WORK)
    main(binary)
