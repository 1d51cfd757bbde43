"""OpenAI's package against the API of `make example`. openai_test.go starts that API, and runs this."""

import os
import time
import uuid
from collections.abc import Iterator

import openai
import pytest
from openai.types.chat import ChatCompletionMessageParam

from keytoll import Client, IssuedKey, Limit

HELLO: list[ChatCompletionMessageParam] = [{"role": "user", "content": "Hello"}]
WORD, ESTIMATE = "lorem ", 50


@pytest.fixture
def keytoll() -> Iterator[Client]:
    with Client(os.environ["KEYTOLL_URL"], os.environ["KEYTOLL_TOKEN"]) as client:
        yield client


@pytest.fixture
def key(keytoll: Client) -> IssuedKey:
    return keytoll.create_key(owner=uuid.uuid4().hex)


def connect(secret: str) -> openai.OpenAI:
    """Its validation is strict, so that an answer which does not fit the package's types is an error."""
    return openai.OpenAI(base_url=os.environ["EXAMPLE_URL"] + "/v1", api_key=secret, _strict_response_validation=True)


def billed(keytoll: Client, key: IssuedKey) -> int:
    """The tokens that count against the budget, once no hold is open."""
    deadline = time.monotonic() + 60
    while (budget := next(u for u in keytoll.get_key(key.id).owner_usage if u.name == "budget")).held:
        assert time.monotonic() < deadline, "a hold is still open"
        time.sleep(0.02)
    return budget.used


def test_a_whole_answer_is_billed_at_its_usage(keytoll: Client, key: IssuedKey) -> None:
    answer = connect(key.key).chat.completions.create(model="toy", messages=HELLO)
    assert answer.usage and answer.choices[0].message.content == WORD * answer.usage.total_tokens
    assert billed(keytoll, key) == answer.usage.total_tokens > 0


def test_a_stream_is_billed_at_its_usage(keytoll: Client, key: IssuedKey) -> None:
    *chunks, last = connect(key.key).chat.completions.create(
        model="toy", messages=HELLO, max_completion_tokens=7, stream=True, stream_options={"include_usage": True},
    )
    assert [chunk.choices[0].delta.content for chunk in chunks] == [WORD] * 7 + [None]
    assert chunks[-1].choices[0].finish_reason == "length"
    assert last.usage and billed(keytoll, key) == last.usage.total_tokens == 7


def test_a_stream_that_is_left_is_still_billed(keytoll: Client, key: IssuedKey) -> None:
    with connect(key.key).chat.completions.create(model="toy", messages=HELLO, stream=True) as stream:
        assert [next(stream).choices[0].delta.content for _ in range(3)] == [WORD] * 3
    assert 3 <= billed(keytoll, key) <= ESTIMATE  # an expiry would bill nothing


def test_a_bad_request_costs_nothing(keytoll: Client, key: IssuedKey) -> None:
    with pytest.raises(openai.BadRequestError, match="at least one message"):
        connect(key.key).chat.completions.create(model="toy", messages=[])
    assert billed(keytoll, key) == 0


@pytest.mark.parametrize("stream", [False, True])
def test_a_refusal_is_the_packages_own_error(keytoll: Client, key: IssuedKey, stream: bool) -> None:
    def refusal(secret: str) -> tuple[type[Exception], str | None]:
        with pytest.raises(openai.APIStatusError) as raised:
            connect(secret).chat.completions.create(model="toy", messages=HELLO, stream=stream)
        return raised.type, raised.value.code

    assert refusal("kt_unknown") == (openai.AuthenticationError, "not_found")
    keytoll.update_key(key.id, allowed_ips=["192.0.2.0/24"])
    assert refusal(key.key) == (openai.PermissionDeniedError, "forbidden_ip")
    keytoll.update_key(key.id, allowed_ips=[], limits=[Limit("hourly", 1, "1h")])
    connect(key.key).chat.completions.create(model="toy", messages=HELLO, max_completion_tokens=1)
    assert refusal(key.key) == (openai.RateLimitError, "rate_limited")
    keytoll.update_key(key.id, limits=[Limit("credits", ESTIMATE - 1, "total", unit="tokens")])
    assert refusal(key.key) == (openai.RateLimitError, "quota_exceeded")
    keytoll.revoke_key(key.id)
    assert refusal(key.key) == (openai.AuthenticationError, "revoked")
    assert billed(keytoll, key) == 1
