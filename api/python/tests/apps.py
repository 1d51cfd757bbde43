"""The applications that the shared cases run against. scripts/clients/apps_test.go says what their handlers do."""

import asyncio
import json
import os
import re
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping

import flask
from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import StreamingResponse

from keytoll import Access, AsyncClient, Client, Guard, NotAdmittedError, RequestInfo, access_of, asgi, wsgi
from keytoll._exchange import App, Receive, Scope, Send
from keytoll.fastapi import Keytoll

METHODS = ["GET", "POST", "OPTIONS"]
URL, SCRIPTED_URL, TOKEN = os.environ["KEYTOLL_URL"], os.environ["SCRIPTED_URL"], os.environ["KEYTOLL_TOKEN"]

with open(os.environ["CASES"], encoding="utf-8") as cases:
    GUARDS = {
        "/" + name: Guard(**{re.sub("([A-Z])", r"_\1", k).lower(): v for k, v in fields.items() if k != "scripted"})
        for name, fields in json.load(cases)["guards"].items()
    }


def pick(request: RequestInfo) -> Guard:
    return GUARDS[request.path]


class Work:
    def __init__(self, access: Access | None, query: Mapping[str, str], headers: Iterable[tuple[str, str]]) -> None:
        self.access, self.query = access, query
        self.seen = {name.lower(): value for name, value in headers if re.match("x.key[^t]", name.lower())}
        self.wait, self.status = int(query.get("waitMs", 0)) / 1000, int(query.get("status", 200))
        self.report("first")

    def report(self, name: str) -> None:
        if self.access and name in self.query:
            self.access.report(units={"tokens": int(self.query[name])})

    def end(self) -> str:
        self.report("last")
        if "crash" in self.query:
            raise RuntimeError("as asked")
        return json.dumps({"key": self.access and self.access.key.id, "seen": self.seen})


def access_if_any(request: Mapping[str, object]) -> Access | None:
    try:
        return access_of(request)
    except NotAdmittedError:
        return None


async def respond(request: Request, access: Access | None) -> Response:
    work = Work(access, request.query_params, request.headers.items())

    async def stream() -> AsyncIterator[str]:
        yield " "
        await asyncio.sleep(work.wait)
        yield work.end()

    if "stream" in work.query:
        return StreamingResponse(stream())
    await asyncio.sleep(work.wait)
    return Response(work.end(), work.status)


def _by_path(cluster: App, scripted: App) -> App:
    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        await (scripted if scope.get("path", "").startswith("/scripted") else cluster)(scope, receive, send)

    return app


def _async_clients() -> list[AsyncClient]:
    return [AsyncClient(URL, TOKEN), AsyncClient(SCRIPTED_URL, TOKEN, max_attempts=1, attempt_timeout=3)]


def with_middleware() -> App:
    def make(client: AsyncClient) -> FastAPI:
        app = FastAPI()
        app.add_middleware(asgi.KeytollMiddleware, client=client, guard=pick)

        @app.api_route("/{name}", methods=METHODS)
        async def handle(request: Request) -> Response:
            return await respond(request, access_if_any(request))

        return app

    return _by_path(*map(make, _async_clients()))


def with_dependency() -> App:
    def make(client: AsyncClient) -> FastAPI:
        app = FastAPI()
        keytoll = Keytoll(app, client)

        @app.api_route("/{name}", methods=METHODS)
        async def handle(request: Request, access: Access = Depends(keytoll.require(pick))) -> Response:
            return await respond(request, access)

        return app

    return _by_path(*map(make, _async_clients()))


def with_wsgi() -> flask.Flask:
    app = flask.Flask(__name__)

    @app.route("/<name>", methods=METHODS)
    def handle(name: str) -> flask.Response:
        work = Work(access_if_any(flask.request.environ), flask.request.args, flask.request.headers.items())

        def stream() -> Iterator[str]:
            yield " "
            time.sleep(work.wait)
            yield work.end()

        if "stream" in work.query:
            return flask.Response(stream())
        time.sleep(work.wait)
        return flask.Response(work.end(), work.status)

    cluster, scripted = (
        wsgi.KeytollMiddleware(app.wsgi_app, client, pick)
        for client in (Client(URL, TOKEN), Client(SCRIPTED_URL, TOKEN, max_attempts=1, attempt_timeout=3))
    )
    setattr(app, "wsgi_app", lambda env, start: (scripted if "/scripted" in env["PATH_INFO"] else cluster)(env, start))
    return app
