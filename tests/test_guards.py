"""The quick forms of the guards in scripts/checks/, but for that of the symmetries."""

import honest_errors
import key_pairs
import one_gate
import pytest
import two_routes
from campaigns import quick_only

from hmfmpi.campaign.registry import all_keys, methods

QUICK_ERRORS = ("fast growth", "no chaos of two particles", "one simulation of two particles")
QUICK_ROUTES = ("q_energy_and_temperature", "growth_rate_and_a_simulation")
QUICK_DOORS = [door for door in one_gate.DOORS if "spins" not in door and "own model" not in door]


@pytest.mark.parametrize("case", quick_only(honest_errors.CASES, *QUICK_ERRORS))
def test_errors_cover_the_truth(case):
    assert [verdict for verdict in honest_errors.verdicts(case, 2) if verdict.fault] == []


def test_every_method_has_a_case_with_a_known_answer():
    assert {case.keys.get("method", "drift") for case in honest_errors.CASES.values()} == set(methods())


@pytest.mark.slow
def test_every_error_has_a_case_with_a_known_answer():
    known = {number for case in honest_errors.CASES.values() for number in case.truths}
    given = set()
    for case in honest_errors.CASES.values():
        given |= honest_errors.in_a_campaign(case.keys | {"realisations": 4})[0].keys()
    assert {honest_errors.kind_of(number) for number in given} <= set(map(honest_errors.kind_of, known))


@pytest.mark.parametrize("route", quick_only(two_routes.ROUTES, *QUICK_ROUTES))
def test_two_routes_agree(route):
    assert two_routes.disagreements(route, 3) == []


@pytest.mark.parametrize("door", quick_only(one_gate.DOORS, *QUICK_DOORS))
def test_numbers_from_outside_pass_one_gate(door):
    assert list(one_gate.faults(door, 0)) == []


def test_every_key_has_values_to_try():
    assert [name for name, key in all_keys().items() if not key_pairs.values_of(key)] == []


@pytest.mark.parametrize("count", quick_only([4, 12], 4))
def test_pairs_of_keys_run_or_are_refused(count):
    assert [fault for pair in key_pairs.chosen(count, seed=count) for fault in key_pairs.faults(pair)] == []


@pytest.mark.slow
@pytest.mark.parametrize("model", ["spins", "Pendulums"])
def test_pairs_of_keys_run_or_are_refused_for_other_models(model):
    assert [fault for pair in key_pairs.chosen(6, 0, model) for fault in key_pairs.faults(pair)] == []
