"""Programs written against a release keep working. The pins are of behaviour, not of truth."""

import inspect
import json

import pytest

from tests import public_surface

PINNED = json.loads(public_surface.PINNED.read_text())


def test_every_call_that_worked_still_works():
    for name, before in PINNED["signatures"].items():
        thing = public_surface.find(name)
        if not before:
            continue
        named = [(own, kind) for own, kind, _ in before if not kind.startswith("VAR")]
        in_order = [own for own, kind in named if kind != "KEYWORD_ONLY"]
        signature = inspect.signature(thing)
        bound = signature.bind(*in_order, **{own: own for own, _ in named if own not in in_order})
        assert all(own == given for own, given in bound.arguments.items() if type(given) is str), (
            name
        )
        signature.bind(
            *(own for own, kind, default in before if own in in_order and not default),
            **{own: own for own, kind, default in before if kind == "KEYWORD_ONLY" and not default},
        )


def test_every_flag_is_still_there():
    now = public_surface.flags()
    assert "--agents" in PINNED["flags"]["benchmark"]
    for command, before in PINNED["flags"].items():
        assert set(before) <= set(now[command]), command


@pytest.mark.filterwarnings("ignore:An episode's end was forced")
@pytest.mark.parametrize("key", PINNED["episodes"])
def test_a_seeded_episode_is_what_it_was(key):
    assert public_surface.seeded_episode(*key.split()) == pytest.approx(
        PINNED["episodes"][key], rel=1e-7
    )
