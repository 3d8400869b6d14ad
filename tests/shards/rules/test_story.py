"""The story teller itself notices what it should."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


@pytest.mark.parametrize(
    "ending",
    [
        "s sells 100 at 10.00",
        "s sells 100 at 10.00 => s takes b 100@10.01",
        "s sells 100 at 10.00 => b takes s 100@10.00",
        "s sells 100 at 10.01 => s takes b 100@10.00",
        "bids => b (100)@10.00",
        "bids",
    ],
)
def test_a_wrong_outcome_fails(ending):
    with pytest.raises(AssertionError, match="expected"):
        tell_one_way("b buys 100 at 10.00\n" + ending)


def test_the_mirror_image_is_played():
    with pytest.raises(AssertionError, match="mirror image"):
        tell("c buys 100 corporate_peg")
