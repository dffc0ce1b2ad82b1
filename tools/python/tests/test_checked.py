"""The protocol checked."""

import contextlib
import http.client
import subprocess

import pytest
import strnn
from conftest import COMMAND, NETWORK2, ROOT, assert_matches_onnxruntime, command, eventually

RELAY = ROOT / "target/debug/examples/altering_relay"


@pytest.mark.parametrize("parties", [2, 5])
def test_checked_matches_onnxruntime(parties, digits):
    rounds = {}
    for protocol in ["sealed", "checked"]:
        with strnn.InferenceSession(NETWORK2, protocol=protocol, parties=parties) as session:
            assert_matches_onnxruntime(session, NETWORK2, digits[:1])
            rounds[protocol] = session.last_cost.rounds
    assert rounds["checked"] == rounds["sealed"] + 4


def test_what_checked_does_not_cover_is_refused_when_the_session_is_made():
    with pytest.raises(strnn.UnsupportedModelError, match="checked does not cover secret weights"):
        strnn.InferenceSession(NETWORK2, protocol="checked", secret_weights=True)


@pytest.mark.skipif(not RELAY.exists(), reason="the relay is not built; run `cargo test --workspace --no-run`")
def test_an_altered_opening_raises_check_failed_error(tmp_path, digits):
    command("cluster", "init", tmp_path, "--base-port", 19350)
    config = tmp_path / "party-0.toml"
    config.write_text(config.read_text().replace("127.0.0.1:19351", "127.0.0.1:19359"))
    words = [[COMMAND, "party", "--quiet", "--config", f"party-{index}.toml", NETWORK2] for index in range(2)]
    words.append([RELAY, "127.0.0.1:19359", "127.0.0.1:19351"])
    members = [subprocess.Popen(own, cwd=tmp_path) for own in words]
    try:
        eventually(lambda: is_ready(19350) and is_ready(19351))
        with strnn.connect(tmp_path / "client.toml", protocol="checked") as session:
            with pytest.raises(strnn.CheckFailedError, match="cannot tell which") as caught:
                session.run(None, {"image": digits[:1]})
        # Programs try again after a ConnectionError, which would give a party that cheats another go.
        assert isinstance(caught.value, strnn.Error) and not isinstance(caught.value, ConnectionError)
    finally:
        for member in members:
            member.kill()
            member.wait()


def is_ready(port):
    try:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
    except ConnectionError:
        return False
