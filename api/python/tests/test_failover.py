import socket
from collections.abc import Callable
from datetime import datetime

import httpx
import pytest

from keytoll import Client, NoAnswerError, ProblemError, UnknownOutcomeError, _failover, _transport

from .fakes import BALANCE, HELD, Connect, Script, admits, answer, closed_port, lost, problem

UNAVAILABLE = problem(503, "service_unavailable")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_failover, "FIRST_PAUSE_SECONDS", 0)


def test_a_call_moves_on_and_the_next_starts_where_it_ended(connect: Connect) -> None:
    script = Script(closed_port, UNAVAILABLE, admits())
    client = connect(script)
    assert client.verify("k") and client.verify("k")
    assert script.hosts == "abcc"


def test_attempts_are_bounded(connect: Connect) -> None:
    script = Script(UNAVAILABLE, closed_port)
    with pytest.raises(ProblemError, match="service_unavailable"):
        connect(script).verify("k")
    assert script.hosts == "abc" * 5

    script = Script(closed_port)
    with pytest.raises(NoAnswerError):
        connect(script).revoke_key("k1")
    assert script.hosts == "abc" * 3


def test_a_ruling_is_not_retried(connect: Connect) -> None:
    script = Script(problem(422, "validation_error"))
    with pytest.raises(ProblemError) as raised:
        connect(script).create_key()
    assert (raised.value.status, raised.value.code, script.hosts) == (422, "validation_error", "a")


@pytest.mark.parametrize("write", [
    lambda c: c.update_key("k1", name="x"), lambda c: c.revoke_key("k1"), lambda c: c.reset_key_usage("k1"),
    lambda c: c.put_owner("shop", "acme"), lambda c: c.revoke_owner("shop", "acme"),
])
def test_a_write_without_an_idempotency_key_is_never_repeated(
    connect: Connect, write: Callable[[Client], object],
) -> None:
    for doubt in (lost, problem(503, "outcome_unknown"), answer("Bad gateway", 502), answer("Sign in")):
        script = Script(closed_port, UNAVAILABLE, doubt)
        with pytest.raises(UnknownOutcomeError):
            write(connect(script))
        assert script.hosts == "abc"


def test_a_create_numbers_its_attempts_under_one_key(connect: Connect) -> None:
    script = Script(lost)
    client = connect(script)
    with pytest.raises(UnknownOutcomeError) as raised:
        client.create_key()
    with pytest.raises(UnknownOutcomeError):
        client.create_key(idempotency_key=raised.value.idempotency_key, attempts=raised.value.attempts)
    assert {r.headers["idempotency-key"] for r in script.requests} == {raised.value.idempotency_key}
    assert [int(r.headers["idempotency-attempt"]) for r in script.requests] == list(range(1, 31))


def test_holds_and_charges_repeat_under_one_request_id(connect: Connect) -> None:
    script = Script(lost, HELD, lost, BALANCE, BALANCE)
    client = connect(script)
    client.verify("k", hold="1m")
    client.charge("k1", cost=1)
    client.charge("k1", cost=1)
    ids = [script.sent(i)[1]["requestId"] for i in range(5)]
    assert ids[0] == ids[1] != ids[2] == ids[3] != ids[4]


def test_a_silent_node_is_left(connect: Connect) -> None:
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = connect(f"http://127.0.0.1:{silent.getsockname()[1]}", attempt_timeout=0.05)
        with pytest.raises(NoAnswerError):
            client.verify("k")


def test_a_redirect_is_not_followed_whatever_httpx_is_told() -> None:
    script = Script(lambda: httpx.Response(307, headers={"location": "http://b/v1/verify"}), admits())
    http = httpx.Client(transport=httpx.MockTransport(script), follow_redirects=True)
    with pytest.raises(NoAnswerError, match="redirect"):
        Client(script.urls, "token", http=http).verify("k")
    assert script.hosts == "a"


def test_an_answer_is_bounded(connect: Connect, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_transport, "MAX_ANSWER_BYTES", 10)
    with pytest.raises(NoAnswerError, match="an answer over"):
        connect(Script(admits())).verify("k")


def test_a_limit_is_allowed_only_by_true(connect: Connect) -> None:
    result: dict[str, object] = {"limit": 1, "remaining": 0, "resetAt": "2200-01-01T00:00:00Z", "retryAfter": None}
    refuses, garbles = (answer(dict(result, allowed=allowed)) for allowed in (False, "false"))
    assert not connect(Script(refuses)).limit("a", "b", limit=1, window="1s")
    with pytest.raises(NoAnswerError):
        connect(Script(garbles)).limit("a", "b", limit=1, window="1s")


def test_a_list_follows_its_cursor_unless_it_is_stuck(connect: Connect) -> None:
    day = {"date": "2026-01-01", "admitted": 1, "refused": 0, "used": {}, "refusals": {}}
    more = answer({"data": [day], "nextCursor": "a+b"})
    script = Script(more, answer({"data": [day], "nextCursor": None}))
    assert len(list(connect(script).key_history("k1"))) == 2
    assert script.requests[1].url.params["cursor"] == "a+b"
    with pytest.raises(NoAnswerError, match="cursor"):
        list(connect(Script(more)).key_history("k1"))


@pytest.mark.parametrize("call", [
    lambda c: c.revoke_key(""), lambda c: c.delete_owner("shop", ".."), lambda c: list(c.list_keys(owner="")),
    lambda c: c.update_key("k1", if_match=""), lambda c: c.create_key(idempotency_key=""),
    lambda c: c.create_key(expires_at=datetime(2030, 1, 1)), lambda c: c.verify("k", cost=float("nan")),
])
def test_a_slip_is_never_sent(connect: Connect, call: Callable[[Client], object]) -> None:
    script = Script(admits())
    with pytest.raises(ValueError):
        call(connect(script))
    assert not script.requests


@pytest.mark.parametrize("urls,token", [("", "t"), ("a:1", "t"), ("http://u:secret@a", "t"), ("http://a", "secret\n")])
def test_bad_settings_are_refused_without_showing_secrets(urls: str, token: str) -> None:
    with pytest.raises(ValueError) as raised:
        Client(urls, token)
    assert "secret" not in str(raised.value)
