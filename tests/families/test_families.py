import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import mgbopt as mg
from mgbopt import families

from oracle import advantages
from samples import assert_same_index, in_floats, named_case, random_dense, tied_model

BANDIT = random_dense(4, 3, 0.9).replace(controllable=[True, False, True, True], states=list("abcd"))
POLICIES = [(a, 0, c, d) for a, c, d in itertools.product(range(3), repeat=3)]


@pytest.mark.parametrize(
    ("family", "rule"),
    [
        (families.unrestricted(), lambda p: True),
        (families.thresholds(), lambda p: p[0] <= p[2] <= p[3]),
        (families.thresholds(order=["d", "a", "c"]), lambda p: p[3] <= p[0] <= p[2]),
        (families.monotone([(0, 2), (0, 3)]), lambda p: p[0] <= min(p[2:])),
        (families.monotone([(3, 1), (1, 0)]), lambda p: p[3] <= p[0]),
        (families.monotone([(0, 2), (2, 0)]), lambda p: p[0] == p[2]),
        (families.where(lambda p: p[0] != 1), lambda p: p[0] != 1),
        (families.explicit(POLICIES[:5] * 2), POLICIES[:5].__contains__),
    ],
)
def test_poset_is_the_family_with_its_downshifts(family, rule):
    members = set(filter(rule, POLICIES))
    edges = {(s, t) for s in members for t in members if sorted(np.subtract(s, t)) == [0, 0, 0, 1]}
    poset = family.poset(BANDIT)
    assert isinstance(poset, nx.DiGraph)
    assert (set(poset), set(poset.edges)) == (members, edges)
    assert family.size(BANDIT).policies == len(members)
    assert {policy for policy in POLICIES if family.contains(BANDIT, policy)} == members


def test_each_clause_of_connectedness_can_fail():
    bandit = random_dense(3, 2, 0.9)
    chain = [(1, 1, 1), (0, 1, 1), (0, 0, 1), (0, 0, 0)]

    def violations(policies):
        return [(v.clause, v.policy) for v in families.explicit(policies).check(bandit).violations]

    assert families.explicit(chain).check(bandit).holds
    assert ("i", (1, 1, 1)) in violations(chain[1:])
    assert ("i", (0, 0, 0)) in violations(chain[:-1])
    assert violations([*chain, (1, 1, 0)]) == [("ii", (1, 1, 0))]
    assert violations([*chain, (1, 0, 0)]) == [("iii", (1, 0, 0))]
    assert mg.downshift(bandit, families.explicit([*chain, (1, 0, 0)])).connectedness.violations[0].clause == "iii"
    for broken, clause in ((chain[1:], r"\(i\)"), (chain[:2], r"\(ii\): policy \(0, 1, 1\)")):
        with pytest.raises(mg.ModelError, match=clause):
            mg.downshift(bandit, families.explicit(broken))


def test_a_large_family_is_counted_and_followed_by_its_rule():
    bandit = mg.models.age_of_information(400)
    with pytest.raises(mg.TooLargeError, match="80,601 policies"):
        families.thresholds().poset(bandit)
    with pytest.raises(mg.TooLargeError, match=r"has 10\^190\.8 policies"):
        families.unrestricted().poset(bandit)
    with pytest.raises(mg.TooLargeError, match="at least"):
        families.monotone([(1, k) for k in range(2, 401)]).check(bandit)
    for family in (families.thresholds(), families.where(lambda policy: list(policy) == sorted(policy))):
        result = mg.downshift(bandit, family)
        assert (result.pcl_indexable, result.pcli1_scope) == (True, "chain")
        assert_same_index(result.values, mg.compute_index(bandit).values)


@pytest.mark.parametrize("name", ["finite_queue_average", "finite_queue_discounted"])
def test_thresholds_fail_on_a_finite_queue(name):
    bandit = named_case(name)
    result = mg.downshift(bandit, families.thresholds())
    assert (result.pcl_indexable, result.pcli2, result.pcli1_scope) == (False, False, "family")
    fall, negative = result.pcli2_counterexample, result.pcli1_counterexample
    assert result.steps[fall.step] == fall.later
    assert fall.later.mpi < fall.earlier.mpi
    added = mg.evaluate(bandit, negative.policy).g[negative.state, negative.gear - 1]
    assert negative.marginal_resource == pytest.approx(added)
    assert added < 0
    assert mg.compute_index(bandit).verdict == "indexable"


def test_downshift_matches_algorithm_one_in_rationals():
    outcomes = set()
    for seed in range(150):
        model = tied_model(seed, most_states=4, most_gears=3)
        bandit, family = in_floats(model), families.thresholds() if seed % 2 else families.unrestricted()
        poset = family.poset(bandit)
        listed, ruled = mg.downshift(bandit, family), mg.downshift(bandit, family, list_family=False)
        assert list(listed.chain()) == list(ruled.chain()), seed
        assert (listed.pcli1_scope, ruled.pcli1_scope) == ("family", "chain")
        lines = {policy: advantages(model, policy) for policy in poset}
        positive = {s for s, t in lines.items() if all(t[j, a][1] > t[j, a - 1][1] for j, a in t if a)}
        assert listed.pcli1 == (positive == set(poset)), seed
        assert ruled.pcli1 == (positive >= set(ruled.chain())), seed
        if ruled.pcli1:
            least = []
            for policy, step in zip(ruled.chain(), ruled.steps, strict=False):
                downs = (lines[policy][e["state"], e["gear"] - 1] for e in poset.succ[policy].values())
                least.append(min(Fraction(-cost, resource) for cost, resource in downs))
                assert step.mpi == pytest.approx(least[-1], abs=1e-9)
            assert ruled.pcli2 == listed.pcli2 == (least == sorted(least)), seed
        if ruled.pcl_indexable:  # the verification theorem
            index = mg.compute_index(bandit, exact=True)
            assert index.verdict == "indexable", seed
            assert str(mg.downshift(bandit, family, exact=True).exact_values) == str(index.exact_values)
        outcomes.add((listed.pcli1, listed.pcli2))
    assert len(outcomes) >= 3


def test_a_bad_order_is_named():
    with pytest.raises(mg.ModelError, match="state 'c' 0 times"):
        families.thresholds(order=[0, 3]).poset(BANDIT)
    with pytest.raises(mg.ModelError, match="thresholds"):
        mg.downshift(BANDIT, families.thresholds)
