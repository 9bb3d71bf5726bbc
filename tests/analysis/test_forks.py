"""A forked process neither spends a budget a second time nor waits for ever."""

import math
import multiprocessing
import threading

import numpy as np
import pytest

import dprobgd
from dprobgd import Analysis, DPRobustRegressor
from dprobgd import analysis as interface
from dprobgd.privacy.ledger import Ledger
from tests.tables import people

pytestmark = [
    pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore::UserWarning"),
]
TABLE = people()


def in_a_child(work):
    """What `work` returned there, or the message that refused it."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def run():
        try:
            theirs.send(work())
        except ValueError as refusal:
            theirs.send(str(refusal))

    child = context.Process(target=run)
    child.start()
    try:
        assert ours.poll(120), "the child hangs"
        return ours.recv()
    finally:
        child.kill()
        child.join()


def test_a_budget_in_memory_is_spent_by_its_own_process_alone():
    analysis = Analysis(TABLE, 10)
    assert "budget file" in in_a_child(lambda: analysis.ols("y ~ x", share=0.9).share)
    rehearsal = Analysis(TABLE, math.inf)
    assert in_a_child(lambda: rehearsal.ols("y ~ x", share=0.9).share) == 0.9
    assert analysis.remaining == 1
    assert in_a_child(lambda: Analysis(TABLE, 10).ols("y ~ x").share) == 1


def test_forked_children_share_a_budget_file(tmp_path):
    analysis = Analysis(TABLE, 10, budget=tmp_path / "budget.json")
    first, second = (in_a_child(lambda: analysis.ols("y ~ x", share=0.6).share) for _ in range(2))
    assert first == 0.6 and "overdraw" in second
    assert analysis.remaining == pytest.approx(0.4)


@pytest.mark.parametrize(("owner", "step"), [(interface, "parse_all"), (Ledger, "enter")])
def test_a_child_that_was_forked_during_a_fit_is_refused(tmp_path, monkeypatch, owner, step):
    analysis = Analysis(TABLE, 10, budget=tmp_path / "budget.json")
    is_fitting, may_go_on, original = threading.Event(), threading.Event(), getattr(owner, step)

    def held(*arguments):
        is_fitting.set()
        may_go_on.wait()
        return original(*arguments)

    monkeypatch.setattr(owner, step, held)
    thread = threading.Thread(target=lambda: analysis.ols("y ~ x", share=0.5))
    thread.start()
    try:
        assert is_fitting.wait(120)
        for work in (
            lambda: analysis.ols("y ~ age", share=0.1),
            lambda: analysis.plan("y ~ age"),
            lambda: analysis.describe("age"),
            lambda: Analysis(TABLE, 1),
            # A name's first use imports its module.
            lambda: dprobgd.__getattr__("DPRobGD"),
            lambda: DPRobustRegressor().fit(np.eye(3), np.ones(3)),
        ):
            assert "forked while another thread" in in_a_child(work)
    finally:
        may_go_on.set()
        thread.join()
    assert in_a_child(lambda: analysis.ols("y ~ age", share=0.5).share) == 0.5
