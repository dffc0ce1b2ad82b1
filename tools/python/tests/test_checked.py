"""The protocol checked."""

import pytest
import strnn
from conftest import NETWORK2, assert_matches_onnxruntime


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
