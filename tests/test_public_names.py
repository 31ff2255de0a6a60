import re
from pathlib import Path

import diffprice as dp


def test_the_manual_lists_exactly_the_public_names_and_each_is_documented():
    table = (Path(__file__).parents[1] / "docs" / "python.md").read_text().partition("## Names")[2]
    assert sorted(re.findall(r"`(\w+)`", table)) == dp.__all__
    assert all(getattr(dp, name).__doc__ for name in dp.__all__)
