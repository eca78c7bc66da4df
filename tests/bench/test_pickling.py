import importlib
import pickle
import sys

import cloudpickle
import pytest

from speedgym import agents, benchmark
from speedgym.bench.pickling import Pickled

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


KINDS_OF_CLASS = """
import abc, dataclasses, enum, typing

class Pair(typing.NamedTuple):
    one: float

class Side(enum.Enum):
    ONE = 1.0

@dataclasses.dataclass(frozen=True, slots=True)
class Slotted:
    one: float = 1.0

class Base(abc.ABC, typing.Generic[typing.AnyStr]):
    @abc.abstractmethod
    def __call__(self, queue): ...

    def part(self):
        return Pair(1.0).one

class Even(Base[str]):
    def __init__(self):
        self.parts = Pair(1.0), Side.ONE, Slotted()

    def __call__(self, queue):
        pair, side, slotted = self.parts
        return [super().part() * pair.one * side.value * slotted.one / len(queue)] * len(queue)
"""


def test_any_kind_of_class_in_a_users_file_reaches_the_workers(tmp_path):
    (tmp_path / "kinds.py").write_text(KINDS_OF_CLASS)
    agents = ["equi", f"{tmp_path / 'kinds.py'}:Even"]
    equi, own = benchmark("steady", agents, 2, energy_weight=0, reference=False, workers=2).results
    assert own.costs == pytest.approx(equi.costs)
