"""The protocol checked."""

import pytest
import strnn
from conftest import NETWORK2, assert_matches_onnxruntime


@pytest.mark.parametrize("parties", [2, 5])
def test_checked_matches_onnxruntime(parties, digits):
    with strnn.InferenceSession(NETWORK2, protocol="checked", parties=parties) as session:
        assert_matches_onnxruntime(session, NETWORK2, digits[:1])
        assert session.last_cost.rounds == 25


def test_what_checked_does_not_cover_is_refused_when_the_session_is_made():
    with pytest.raises(strnn.UnsupportedModelError, match="checked does not cover secret weights"):
        strnn.InferenceSession(NETWORK2, protocol="checked", secret_weights=True)
