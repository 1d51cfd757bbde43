import pytest

from keytoll import NotAdmittedError, OnExpiry, ProblemError

from .fakes import BALANCE, HELD, Connect, Script, admits, answer, lost, problem

EXPIRED = problem(409, "conflict", "hold_expired")


def test_a_block_that_ends_closes_its_hold(connect: Connect) -> None:
    script = Script(HELD, BALANCE)
    with connect(script).hold("k", "1m") as hold:
        assert hold.report(cost=2, units={"a": 1, "b": 1}) and hold.report(units={"b": 5})
        with pytest.raises(ValueError):
            hold.report(units={"a": -1})
    assert script.sent(1) == ("/v1/holds/h1/close", {"cost": 2, "units": {"a": 1, "b": 5}})
    assert not hold.report(cost=3)
    with pytest.raises(NotAdmittedError), hold:
        pytest.fail("a hold was used twice")


@pytest.mark.parametrize("reports,verb", [(False, "cancel"), (True, "close")])
def test_a_block_that_raises_cancels_unless_it_reported(connect: Connect, reports: bool, verb: str) -> None:
    script = Script(HELD, BALANCE)
    with pytest.raises(KeyError), connect(script).hold("k", "1m") as hold:
        if reports:
            hold.report(cost=0)
        raise KeyError
    assert script.sent(1)[0] == "/v1/holds/h1/" + verb


def test_a_refused_hold_cannot_be_entered(connect: Connect) -> None:
    refusal = {"valid": False, "code": "revoked", "retryAfter": None, "key": None, "limits": []}
    hold = connect(Script(answer(refusal))).hold("k", "1m")
    assert not hold and hold.decision.code == "revoked"
    with pytest.raises(NotAdmittedError), hold:
        pytest.fail("the work ran for a refused key")


@pytest.mark.parametrize("on_expiry,owed", [
    ("charge", {"cost": 0, "units": {"more": 5, "new": 1}}),
    ("cancel", {"cost": 2, "units": {"less": 3, "more": 15, "same": 10, "new": 1}}),
])
def test_an_expired_hold_is_charged_the_rest(connect: Connect, on_expiry: OnExpiry, owed: dict[str, object]) -> None:
    script = Script(HELD, lost, EXPIRED, BALANCE)
    estimate = {"less": 10, "more": 10, "same": 10}
    with connect(script).hold("k", "1m", cost=2, units=estimate, on_expiry=on_expiry) as hold:
        hold.report(units={"less": 3, "more": 15, "new": 1})
    assert script.sent(3) == ("/v1/keys/k1/charge", dict(owed, requestId="h1"))


def test_tags_are_gathered_and_reach_a_charge_too(connect: Connect) -> None:
    script = Script(HELD, EXPIRED, BALANCE)
    with connect(script).hold("k", "1m") as hold:
        hold.report(tags={"model": "small", "region": "eu"})
        hold.report(tags={"model": "large"})
        hold.report(cost=3)
    assert script.sent(1)[1]["tags"] == script.sent(2)[1]["tags"] == {"model": "large", "region": "eu"}


def test_refused_tags_are_an_error_but_the_amounts_count(connect: Connect) -> None:
    script = Script(HELD, problem(422, "validation_error"), BALANCE)
    with pytest.raises(ProblemError), connect(script).hold("k", "1m") as hold:
        hold.report(cost=3, tags={"": "nameless"})
    assert script.sent(2) == ("/v1/holds/h1/close", {"cost": 3, "units": {}})


def test_a_missing_hold_is_charged_only_if_its_time_is_up(connect: Connect) -> None:
    script = Script(admits("2020-01-01T00:00:00.000Z"), problem(404, "not_found"), BALANCE)
    with connect(script).hold("k", "1m") as hold:
        hold.report(cost=3)
    assert script.sent(2)[1]["cost"] == 2
    with pytest.raises(ProblemError), connect(Script(HELD, problem(404, "not_found"))).hold("k", "1m") as hold:
        hold.report(cost=3)
