import importlib
import pickle
import sys

import cloudpickle
import pytest

from speedgym import agents
from speedgym.bench.execution.pickling import Pickled

USERS_MODULE = """
import functools

calls = 0

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

class Rule:
    def __call__(self, n):
        global calls
        calls += 1
        return calls, factorial(n)
"""


@pytest.fixture
def users_module(tmp_path, monkeypatch):
    (tmp_path / "own_rules.py").write_text(USERS_MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("own_rules")
    sys.modules.pop("own_rules", None)


def test_an_imported_policy_loads_where_its_module_is_not(users_module, tmp_path):
    sent = pickle.dumps(Pickled(users_module.Rule(), keeps_state=True))
    assert "own_rules" not in cloudpickle.list_registry_pickle_by_value()
    del sys.modules["own_rules"]
    (tmp_path / "own_rules.py").unlink()
    received = pickle.loads(sent)
    assert [received.load()(4), received.load()(5)] == [(1, 24), (1, 120)]


def test_a_worker_loads_a_compiled_agent_once_for_all_its_tasks():
    sent = pickle.dumps(Pickled(agents.make("lcfs:1/4"), keeps_state=False))
    assert pickle.loads(sent).load() is pickle.loads(sent).load()
    assert pickle.loads(sent).load().beta == 0.25
