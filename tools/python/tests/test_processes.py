"""How long parties live, Ctrl-C, and a deployed cluster."""

import gc
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import strnn
from conftest import COMMAND, NETWORK2, SEVEN, assert_matches_onnxruntime, command, eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def state(process):
    """Its parent, if it is a living party."""
    try:
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return int(fields[1]) if b"local-party" in Path(f"/proc/{process}/cmdline").read_bytes() else None
    except OSError:
        return None


def parties_of(parent):
    return {int(entry) for entry in os.listdir("/proc") if entry.isdigit() and state(entry) == parent}


def start(**arguments):
    before = parties_of(os.getpid())
    session = strnn.InferenceSession(NETWORK2, **arguments)
    return session, sorted(parties_of(os.getpid()) - before)


def test_parties_serve_until_the_session_is_closed(digits):
    session, parties = start(parties=3)
    session.run(None, {"image": digits})
    assert len(parties) == 3 and all(map(state, parties))
    session.close()
    session.close()
    assert not any(map(state, parties))
    with pytest.raises(strnn.ClosedError, match="closed"):
        session.run(None, {"image": digits})


def test_parties_end_when_the_session_is_collected():
    session, parties = start()
    assert len(parties) == 2
    del session
    gc.collect()
    eventually(lambda: not any(map(state, parties)))


@pytest.mark.parametrize("then", ["pass", "os.fork()"])
def test_parties_end_when_the_interpreter_is_killed(then):
    script = f"import os, strnn, sys; s = strnn.InferenceSession(sys.argv[1]); {then}; print(flush=True); input()"
    command = [sys.executable, "-c", script, NETWORK2]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as interpreter:
        interpreter.stdout.readline()
        parties = parties_of(interpreter.pid)
        interpreter.kill()
        assert len(parties) == 2
        eventually(lambda: not any(map(state, parties)))


def test_a_dead_party_is_named(digits):
    session, parties = start()
    index = Path(f"/proc/{parties[1]}/cmdline").read_text().split("\0")[-2]
    os.kill(parties[1], signal.SIGKILL)
    with pytest.raises(strnn.PartyError, match=f"party {index} "):
        session.run(None, {"image": digits})


def test_ctrl_c_ends_a_call_and_spares_the_session(digits):
    # A job that a shell started in the background ignores SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # With a party frozen the call cannot end by itself, and the timer's thread needs the GIL.
    session, parties = start()
    os.kill(parties[0], signal.SIGSTOP)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        session.run(None, {"image": np.tile(digits, (50, 1, 1, 1))})
    os.kill(parties[0], signal.SIGCONT)
    assert caught.value.__context__ is None
    assert_matches_onnxruntime(session, NETWORK2, digits)


def test_a_forked_process_is_refused_and_harms_nothing(digits):
    session, _ = start()
    child = os.fork()
    if child == 0:
        try:
            session.run(None, {"image": digits})
        except strnn.ClosedError as error:
            session.close()
            os._exit(0 if "parent process" in str(error) else 1)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert_matches_onnxruntime(session, NETWORK2, digits)


def test_connect_uses_a_deployed_cluster(tmp_path, digits):
    command("cluster", "init", tmp_path, "--base-port", 19300)
    words = [["party", "--config", f"party-{index}.toml", NETWORK2] for index in range(2)]
    words.append(["dealer", "--config", "dealer.toml"])
    members = [subprocess.Popen([COMMAND, *role], cwd=tmp_path, stderr=subprocess.DEVNULL) for role in words]
    try:
        ask = ["classify", "--config", "client.toml", "--dealer", "service", "x.npy"]
        np.save(tmp_path / "x.npy", digits[:1])
        eventually(lambda: command(*ask, cwd=tmp_path).returncode == 0)
        for dealer in [None, "service"]:
            with strnn.connect(tmp_path / "client.toml", dealer=dealer) as session:
                assert_matches_onnxruntime(session, NETWORK2, digits)
                assert session.classify(SEVEN)[0].label == "7"
        with pytest.raises(strnn.PartyError, match='no model "other"'):
            strnn.connect(tmp_path / "client.toml", "other")
        members[0].send_signal(signal.SIGINT)
        assert members[0].wait(60) == 0
    finally:
        for member in members:
            member.kill()
            member.wait()
