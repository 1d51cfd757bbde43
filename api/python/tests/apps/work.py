"""What the applications share: their guards, their clients, and a handler's work."""

import asyncio
import itertools
import json
import os
import re
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from wsgiref.types import WSGIApplication

from keytoll import Access, AsyncClient, Client, Guard, NotAdmittedError, RequestInfo, access_of, wsgi
from keytoll._exchange import App, Receive, Scope, Send

METHODS = ["GET", "POST", "OPTIONS"]
URL, SCRIPTED_URL, TOKEN = os.environ["KEYTOLL_URL"], os.environ["SCRIPTED_URL"], os.environ["KEYTOLL_TOKEN"]
PAUSE_SECONDS = 0.02

GUARDS = {
    "/" + name: Guard(**{re.sub("([A-Z])", r"_\1", k).lower(): v for k, v in fields.items() if k != "scripted"})
    for name, fields in json.loads(os.environ["GUARDS"]).items()
}


def pick(request: RequestInfo) -> Guard:
    return GUARDS[request.path]


def with_async_clients(make: Callable[[AsyncClient], App]) -> App:
    """Makes an application for the cluster and one for the scripted node, and chooses by the path."""
    cluster = make(AsyncClient(URL, TOKEN))
    scripted = make(AsyncClient(SCRIPTED_URL, TOKEN, max_attempts=1, attempt_timeout=3))

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        await (scripted if scope.get("path", "").startswith("/scripted") else cluster)(scope, receive, send)

    return app


def guarded_wsgi(app: WSGIApplication) -> WSGIApplication:
    cluster = wsgi.KeytollMiddleware(app, Client(URL, TOKEN), pick)
    scripted = wsgi.KeytollMiddleware(app, Client(SCRIPTED_URL, TOKEN, max_attempts=1, attempt_timeout=3), pick)
    return lambda environ, start: (scripted if "/scripted" in environ["PATH_INFO"] else cluster)(environ, start)


def access_if_any(request: Mapping[str, object]) -> Access | None:
    try:
        return access_of(request)
    except NotAdmittedError:
        return None


class Work:
    def __init__(self, access: Access | None, query: Mapping[str, str], headers: Iterable[tuple[str, str]]) -> None:
        self.access, self.query = access, query
        self.seen = {name.lower(): value for name, value in headers if re.match("x.key[^t]", name.lower())}
        self.wait, self.status = int(query.get("waitMs", 0)) / 1000, int(query.get("status", 200))
        self.streams = "stream" in query
        self._report("first")

    def answer(self) -> str:
        time.sleep(self.wait)
        return self._end()

    async def async_answer(self) -> str:
        await asyncio.sleep(self.wait)
        return self._end()

    def stream(self) -> Iterator[str]:
        yield " "
        for chunk in self._endless():
            yield chunk
            time.sleep(PAUSE_SECONDS)
        yield self.answer()

    async def async_stream(self) -> AsyncIterator[str]:
        yield " "
        for chunk in self._endless():
            yield chunk
            await asyncio.sleep(PAUSE_SECONDS)
        yield await self.async_answer()

    def _endless(self) -> Iterator[str]:
        if self.access and "endless" in self.query:
            for sent in range(1, int(self.query["endless"]) + 1):
                self.access.report(units={"tokens": sent})
                yield "token\n"
            yield from itertools.repeat(" ")

    def _report(self, name: str) -> None:
        if self.access and name in self.query:
            tags = {"": "nameless"} if "badTag" in self.query else None
            self.access.report(units={"tokens": int(self.query[name])}, tags=tags)

    def _end(self) -> str:
        self._report("last")
        if "crash" in self.query:
            raise RuntimeError("as asked")
        return json.dumps({"key": self.access and self.access.key.id, "seen": self.seen})
