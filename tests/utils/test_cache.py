import gc
import weakref

import pytest

from skbatchcp._utils import cache

from ..cases import simulated


@pytest.mark.parametrize("name", ["fisher", "lrt"])
def test_kept_sets_let_go_of_old_draws_and_answer_alike(name, monkeypatch):
    monkeypatch.setattr(cache, "_MAX_BYTES", 0)
    case = simulated([40, 60], [0, 1, 1])
    first, second = case.set(name), case.set(name, random_state=1)
    pvalue = first.pvalue([0, 1, 0])
    newest, key = next(reversed(cache.Cache._sizes))
    null = weakref.ref(newest().find(key))
    assert null() is not None
    second.pvalue([0, 1, 0])
    gc.collect()
    assert null() is None
    assert first.pvalue([0, 1, 0]) == pvalue
