"""What only Python's middleware has. The cases that all languages share are in scripts/clients."""

import asyncio
import threading
from collections.abc import Callable
from typing import NoReturn, cast

import flask
import httpx
import pytest
from fastapi import BackgroundTasks, Depends, FastAPI, Request, WebSocket
from fastapi.testclient import TestClient
from starlette.websockets import WebSocketDisconnect

from keytoll import UNGUARDED, Access, AsyncClient, Guard, RequestInfo, _exchange, _failover, access_of, asgi, wsgi
from keytoll._exchange import Message, Receive, Scope, Send
from keytoll.fastapi import Keytoll
from keytoll.guard import OnError, Policy, log_error

from .fakes import BALANCE, HELD, Script, admits, closed_port, problem

KEY = {"x-api-key": "k"}
HOLDING = Guard(hold="1m")


def fastapi_app(script: Script, guard: Policy) -> FastAPI:
    app = FastAPI()
    app.add_middleware(asgi.KeytollMiddleware, client=script.async_client(), guard=guard)

    @app.get("/")
    def home(request: Request) -> str | None:
        return request.headers.get("x-key-id")

    return app


def flask_app(script: Script, guard: Policy, on_error: OnError = log_error) -> flask.Flask:
    app = flask.Flask(__name__)
    app.add_url_rule("/", "home", lambda: flask.request.headers.get("x-key-id", "nobody"))
    setattr(app, "wsgi_app", wsgi.KeytollMiddleware(app.wsgi_app, script.client(), guard, on_error))
    return app


def test_an_unguarded_route_gets_no_forged_identity() -> None:
    script, forged = Script(admits()), {"x-key-id": "root"}
    assert TestClient(fastapi_app(script, lambda _: UNGUARDED)).get("/", headers=forged).json() is None
    assert flask_app(script, lambda _: UNGUARDED).test_client().get("/", headers=forged).text == "nobody"
    assert not script.requests


def test_a_guard_function_that_returns_nothing_admits_nothing() -> None:
    slip = cast(Callable[[RequestInfo], Guard], lambda _: None)
    with pytest.raises(TypeError):
        TestClient(fastapi_app(Script(admits()), slip)).get("/", headers=KEY)
    with pytest.raises(TypeError):
        flask_app(Script(admits()), slip).test_client().get("/", headers=KEY)


@pytest.mark.parametrize("given,sent", [
    ("192.0.2.1:80", "192.0.2.1"), ("[2001:db8::1]:80", "2001:db8::1"), ("fe80::1%eth0", "fe80::1"), ("a, b", None),
    ("", None),
])
def test_only_an_address_is_sent_as_one(given: str, sent: str | None) -> None:
    script = Script(admits())
    flask_app(script, Guard(client_ip=given)).test_client().get("/", headers=KEY)
    assert script.sent(0)[1].get("ip") == sent


def test_a_websocket_is_checked() -> None:
    script = Script(HELD, BALANCE)
    app = fastapi_app(script, HOLDING)

    @app.websocket("/")
    async def talk(socket: WebSocket) -> None:
        await socket.accept()
        await socket.send_text(access_of(socket).key.id)

    with pytest.raises(WebSocketDisconnect), TestClient(app).websocket_connect("/"):
        pytest.fail("a socket opened with no key")
    with TestClient(app).websocket_connect("/", headers=dict(KEY)) as socket:
        assert socket.receive_text() == "k1"
    assert script.sent(1)[0] == "/v1/holds/h1/close"


def test_a_background_task_may_report_and_other_routes_stay_open() -> None:
    script, app = Script(HELD, BALANCE), FastAPI()
    keytoll = Keytoll(app, script.async_client())
    app.get("/open")(lambda: "open")

    @app.get("/")
    def home(tasks: BackgroundTasks, access: Access = Depends(keytoll.require(HOLDING))) -> None:
        tasks.add_task(access.report, cost=4)

    assert TestClient(app).get("/open").json() == "open"
    assert TestClient(app).get("/", headers=KEY).status_code == 200
    assert script.sent(1)[1]["cost"] == 4


def test_a_cancelled_request_still_closes_its_hold(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_exchange, "CLOSE_WAIT_SECONDS", 60)
    script = Script(HELD, BALANCE)

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        access_of(scope).report(cost=4)
        cast("asyncio.Task[None]", asyncio.current_task()).cancel()
        await asyncio.sleep(60)

    async def receive() -> Message:
        return {"type": "http.disconnect"}

    async def send(message: Message) -> None:
        pytest.fail("a cancelled request was answered")

    scope = {"type": "http", "path": "/", "headers": [(b"x-api-key", b"k")]}
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(asgi.KeytollMiddleware(app, script.async_client(), HOLDING)(scope, receive, send))
    assert script.sent(1)[1]["cost"] == 4


def test_a_request_that_is_cancelled_during_its_check_leaves_no_hold_open() -> None:
    script = Script(HELD, BALANCE)

    async def never(*_: object) -> NoReturn:
        pytest.fail("a cancelled request went on")

    async def main() -> None:
        class Node(httpx.AsyncBaseTransport):
            async def handle_async_request(self, asked: httpx.Request) -> httpx.Response:
                if not script.requests:
                    request.cancel()
                    await asyncio.sleep(0)
                return script(asked)

        client = AsyncClient(script.urls, "token", http=httpx.AsyncClient(transport=Node()))
        scope = {"type": "http", "path": "/", "headers": [(b"x-api-key", b"k")]}
        request: asyncio.Task[None] = asyncio.create_task(
            asgi.KeytollMiddleware(never, client, HOLDING)(scope, never, never),
        )
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait([task for task in others if task])

    asyncio.run(main())
    assert script.sent(1)[0] == "/v1/holds/h1/cancel"


def test_a_close_outlasts_an_outage_and_the_response_does_not_wait(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_failover, "FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setattr(wsgi, "CLOSE_WAIT_SECONDS", 0.01)
    answered, told = threading.Event(), threading.Event()

    def slowly_refuses() -> httpx.Response:
        assert answered.wait(60)
        return problem(422, "validation_error")()

    script = Script(HELD, *[closed_port] * 20, problem(429, "rate_limited"), slowly_refuses)
    assert flask_app(script, HOLDING, lambda *_: told.set()).test_client().get("/", headers=KEY).text == "k1"
    answered.set()
    assert told.wait(60) and len(script.requests) == 23
