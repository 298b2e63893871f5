"""Which cases of a table run by default."""

import pytest


def cases(items, quick):
    """Test cases from a list of entries or names. Those not in `quick` are marked exhaustive."""
    named = {getattr(item, "name", item): item for item in items}
    assert set(quick.split()) <= set(named)
    slow = pytest.mark.exhaustive
    return [
        pytest.param(item, id=name, marks=() if name in quick.split() else slow)
        for name, item in named.items()
    ]
