"""Middleware for ASGI applications on asyncio, such as FastAPI, Starlette and Django."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from ._check import Denial, guard_for
from ._exchange import Exchange, Receive, Scope, Send, describe, raw, without_identity
from .client import AsyncClient
from .guard import Guard, OnError, Policy, log_error

# Starlette and Django spell the three arguments in ways that do not fit each other.
type _AnyApp = Callable[[Any, Any, Any], Awaitable[None]]


class KeytollMiddleware:
    """Passes on only the requests and WebSockets whose key the cluster admits, and answers the rest as a gateway does.

    The guard is one for all requests, or a function that picks one for each. A handler finds the key with access_of.
    """

    def __init__(
        self, app: _AnyApp, client: AsyncClient, guard: Policy = Guard(), on_error: OnError = log_error,
    ) -> None:
        if not isinstance(client, AsyncClient):
            raise TypeError("ASGI middleware needs an AsyncClient")
        self._app, self._client, self._policy, self._on_error = app, client, guard, on_error
        self._closing: set[asyncio.Task[None]] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] not in ("http", "websocket"):
            raise ValueError(f"a connection of type {scope['type']} cannot be checked")
        request = describe(scope)
        guard = guard_for(self._policy, request)
        scope = {**scope, "headers": without_identity(scope)}
        if guard is None:
            return await self._app(scope, receive, send)
        exchange = Exchange(self._client, self._on_error, self._closing, send)
        outcome = await exchange.admit(guard, request, scope)
        if isinstance(outcome, Denial):
            return await _deny(outcome, scope, send)
        await exchange.serve(self._app, scope, receive)


async def _deny(denial: Denial, scope: Scope, send: Send) -> None:
    kind = "http.response" if scope["type"] == "http" else "websocket.http.response"
    if kind != "http.response" and kind not in (scope.get("extensions") or {}):
        return await send({"type": "websocket.close", "code": 1008})  # the server answers 403
    await send({"type": kind + ".start", "status": denial.status, "headers": raw(denial.headers)})
    await send({"type": kind + ".body", "body": denial.body})
