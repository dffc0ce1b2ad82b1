"""Sessions with a cluster of two groups: in other processes, in Ray Data, and while a group is lost."""

import copy
import hashlib
import http.client
import os
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import strnn
from conftest import COMMAND, NETWORK2, ROOT, assert_matches_onnxruntime, command, eventually

GROUPS = [0, 1]


@pytest.fixture
def parties(tmp_path: Path):
    """The parties' processes, group by group. Their files are in `tmp_path`."""
    addresses = [f"127.0.0.1:194{{group}}{member}" for member in range(3)]
    init = ["cluster", "init", tmp_path, "--parties", 2, "--groups", len(GROUPS), "--address", *addresses]
    assert command(*init).returncode == 0
    strnn.convert(NETWORK2, tmp_path / "digits.strnn")

    def start(group: int, index: int) -> subprocess.Popen[bytes]:
        words = ["party", "--quiet", "--config", f"party-{index}.toml", "--group", str(group), "digits.strnn"]
        return subprocess.Popen([COMMAND, *words], cwd=tmp_path)

    processes = [start(group, index) for group in GROUPS for index in range(2)]
    try:
        eventually(lambda: all(metric(group, "strnn_ready") for group in GROUPS))
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def metric(group: int, name: str) -> int:
    """The value at the group's first party, or 0 if that does not listen yet."""
    connection = http.client.HTTPConnection("127.0.0.1", 19400 + 10 * group, timeout=60)
    try:
        connection.request("GET", "/metrics")
        return int(re.findall(rf"^{re.escape(name)} (\d+)", connection.getresponse().read().decode(), re.MULTILINE)[0])
    except ConnectionError:
        return 0
    finally:
        connection.close()


def is_offline() -> bool:
    """Whether this is Linux with no route, as in a new network namespace."""
    routes = Path("/proc/net/route")
    return routes.exists() and len(routes.read_text().splitlines()) <= 1


# Even with its usage statistics off, Ray asks the metadata services of several clouds where it is running.
@pytest.mark.skipif(not is_offline(), reason="Ray must have only loopback; see how .ci/run calls this test")
def test_ray_data_spreads_a_job_over_both_groups(parties, tmp_path, digits):
    # These make eight batches. No two inputs are alike, so that answers in the wrong order would show.
    inputs = np.resize(digits, (256, 1, 28, 28)) * np.linspace(0.5, 1, 256, dtype=np.float32).reshape(-1, 1, 1, 1)
    np.save(tmp_path / "inputs.npy", inputs)
    launch = """
import runpy, sys, ray
ray.init("local", num_cpus=2, include_dashboard=False, object_store_memory=100 << 20, _node_ip_address="127.0.0.1")
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
    words = [ROOT / "tools/python/examples/ray_batches.py", "client.toml", "inputs.npy", "outputs.npy"]
    # Ray's sockets need a shorter path than `tmp_path`, and it writes to the home folder too.
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"RAY_USAGE_STATS_ENABLED": "0", "RAY_TMPDIR": folder, "HOME": folder}
        subprocess.run([sys.executable, "-c", launch, *words], cwd=tmp_path, env=environment, timeout=300, check=True)

    (expected,) = onnxruntime.InferenceSession(NETWORK2).run(None, {"image": inputs})
    assert np.abs(np.load(tmp_path / "outputs.npy") - expected).max() <= 1e-3 * np.abs(expected).max()
    assert all(metric(group, 'strnn_queries_total{outcome="served"}') > 0 for group in GROUPS)


def test_a_pickled_session_connects_again_from_another_folder(parties, tmp_path, digits, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with strnn.connect("client.toml") as session:
        pickled = pickle.dumps(session)
    monkeypatch.chdir(ROOT)
    frozen = digits[:2].copy()
    frozen.flags.writeable = False
    with pickle.loads(pickled) as session:
        assert session.last_digest is None
        assert_matches_onnxruntime(session, NETWORK2, frozen)
        assert session.last_digest == hashlib.sha256((tmp_path / "digits.strnn").read_bytes()).hexdigest()

    leave_open = "import pickle, sys; session = pickle.load(sys.stdin.buffer)"
    done = subprocess.run([sys.executable, "-c", leave_open], input=pickled, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_group_that_is_passed_over_gives_a_warning(parties, tmp_path, digits):
    for process in parties[2:]:
        process.kill()
        process.wait()
    with pytest.warns(strnn.ClusterWarning, match="group 1"), strnn.connect(tmp_path / "client.toml") as session:
        assert_matches_onnxruntime(session, NETWORK2, digits[:1])


def test_a_local_session_says_why_it_cannot_be_pickled(digits):
    with strnn.InferenceSession(NETWORK2) as session:
        with pytest.raises(strnn.NotPicklableError, match="make one in each worker"):
            pickle.dumps(session)
        assert_matches_onnxruntime(copy.copy(session), NETWORK2, digits[:1])
