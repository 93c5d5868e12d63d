import numpy as np
import pytest

from graphbandit.experiments import parallel
from graphbandit.experiments.paper import least_visits_so_far, reproduce


@pytest.fixture(scope="module")
def findings():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "usable_cores", lambda: 1)
        return reproduce(runs=3)


@pytest.mark.parametrize("setting", ["controlled", "uncontrolled"])
def test_the_graph_helps_on_the_fixed_configuration(findings, setting):
    results = findings.regret["fixed", setting]
    assert results["imed-gs-star"].mean < results["imed"].mean / 2


def test_no_user_is_starved(findings):
    assert all(100 < curves.mean <= 1000 for curves in findings.least_visits.values())


def test_the_bound_goes_from_one_users_to_all_users(findings):
    ratios = findings.bound_ratios
    assert ratios[:, 0] == pytest.approx(1 / 10)
    assert ratios[:, -1] == pytest.approx(1)
    assert (ratios <= 1 + 1e-6).all()


def test_least_visits_count_users_who_never_came():
    assert least_visits_so_far(np.array([0, 0, 1, 2, 1, 2]), 3).tolist() == [0, 0, 0, 1, 1, 2]
