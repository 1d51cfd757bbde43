"""Nodes that answer from a script, and a way to run one test against both clients."""

import asyncio
import contextlib
import inspect
import json
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Protocol, cast

import httpx

from keytoll import AsyncClient, Client

Step = Callable[[], httpx.Response]

IDENTITY: dict[str, object] = {
    "id": "k1", "keyspace": "default", "name": None, "owner": "acme", "tier": None, "scopes": [], "metadata": {},
    "expiresAt": None,
}


def answer(body: object, status: int = 200) -> Step:
    return lambda: httpx.Response(status, json=body)


def problem(status: int, code: str, reason: str | None = None) -> Step:
    return answer({"code": code, "detail": "as scripted", "reason": reason}, status)


def admits(hold_until: str | None = None) -> Step:
    hold = hold_until and {"id": "h1", "expiresAt": hold_until}
    return answer({"valid": True, "code": "valid", "retryAfter": None, "key": IDENTITY, "limits": [], "hold": hold})


def closed_port() -> httpx.Response:
    raise httpx.ConnectError("refused")


def lost() -> httpx.Response:
    raise httpx.ReadError("reset")


HELD = admits("2200-01-01T00:00:00.000Z")
BALANCE = answer({"limits": []})


class Script:
    """Stands in for the nodes a, b and c. Its last step repeats."""

    urls = ["http://a", "http://b", "http://c"]

    def __init__(self, *steps: Step) -> None:
        self.steps = steps
        self.requests: list[httpx.Request] = []

    def __call__(self, request: httpx.Request) -> httpx.Response:
        self.requests.append(request)
        return self.steps[min(len(self.requests), len(self.steps)) - 1]()

    @property
    def hosts(self) -> str:
        return "".join(request.url.host for request in self.requests)

    def sent(self, place: int) -> tuple[str, dict[str, object]]:
        request = self.requests[place]
        return request.url.path, json.loads(request.content or "{}")

    def client(self) -> Client:
        return Client(self.urls, "token", http=httpx.Client(transport=httpx.MockTransport(self)))

    def async_client(self) -> AsyncClient:
        return AsyncClient(self.urls, "token", http=httpx.AsyncClient(transport=httpx.MockTransport(self)))


class Connect(Protocol):
    def __call__(self, nodes: Script | str, token: str = ..., attempt_timeout: float | None = ...) -> Client: ...


class _Blocked:
    """Gives an AsyncClient, or its hold, the look of the blocking one."""

    def __init__(self, inner: object, loop: asyncio.AbstractEventLoop) -> None:
        self._inner, self._loop = inner, loop

    def __getattr__(self, name: str) -> object:
        member = getattr(self._inner, name)
        return (lambda *args, **kwargs: self._wait(member(*args, **kwargs))) if callable(member) else member

    def __bool__(self) -> bool:
        return bool(self._inner)

    def __enter__(self) -> object:
        return self._wait(getattr(self._inner, "__aenter__")())

    def __exit__(self, *raised: object) -> None:
        self._wait(getattr(self._inner, "__aexit__")(*raised))

    def _wait(self, result: object) -> object:
        async def collect(items: AsyncIterator[object]) -> Iterator[object]:
            return iter([item async for item in items])

        if isinstance(result, AsyncIterator):
            result = collect(result)
        if inspect.iscoroutine(result):
            result = self._loop.run_until_complete(result)
        return _Blocked(result, self._loop) if hasattr(result, "__aenter__") else result


@contextlib.contextmanager
def both(loop: asyncio.AbstractEventLoop | None) -> Iterator[Connect]:
    with contextlib.ExitStack() as stack:
        def make(nodes: Script | str, token: str = "token", attempt_timeout: float | None = None) -> Client:
            if loop is None:
                if isinstance(nodes, Script):
                    return nodes.client()
                return stack.enter_context(Client(nodes, token, attempt_timeout=attempt_timeout))
            if isinstance(nodes, Script):
                return cast(Client, _Blocked(nodes.async_client(), loop))
            blocked = _Blocked(AsyncClient(nodes, token, attempt_timeout=attempt_timeout), loop)
            return stack.enter_context(cast(Client, blocked))

        yield make
