import re
from pathlib import Path

import jax
import pytest

import diffprice as dp


def test_the_manual_lists_exactly_the_public_names_and_each_is_documented():
    table = (Path(__file__).parents[1] / "docs" / "python.md").read_text().partition("## Names")[2]
    assert sorted(re.findall(r"`(\w+)`", table)) == dp.__all__
    assert all(getattr(dp, name).__doc__ for name in dp.__all__)


@pytest.mark.parametrize(
    ("namespace", "pages"),
    [
        ("life", ["life", "multi-state"]),
        ("options", ["options"]),
        ("timing", ["timing"]),
        ("microstructure", ["market-making", "auctions"]),
    ],
)
def test_each_name_of_a_namespace_is_in_its_pages(namespace, pages):
    text = "".join((Path(__file__).parents[1] / "docs" / f"{page}.md").read_text() for page in pages)
    module = getattr(dp, namespace)
    assert [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_jit_cannot_mistake_one_class_for_another():
    life = dp.life.Life(None, 40.0)
    assert jax.tree.structure(dp.life.JointLife(life, life)) != jax.tree.structure(dp.life.LastSurvivor(life, life))
    assert jax.tree.structure(dp.HullWhite(0.1, 0.1)) != jax.tree.structure(dp.Equity(0.1, 0.1))
