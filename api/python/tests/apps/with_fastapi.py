from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import StreamingResponse

from keytoll import Access, AsyncClient, asgi
from keytoll.fastapi import Keytoll

from .work import METHODS, Work, access_if_any, pick, with_async_clients


async def _respond(request: Request, access: Access | None) -> Response:
    work = Work(access, request.query_params, request.headers.items())
    return StreamingResponse(work.async_stream()) if work.streams else Response(await work.async_answer(), work.status)


@with_async_clients
def middleware(client: AsyncClient) -> FastAPI:
    app = FastAPI()
    app.add_middleware(asgi.KeytollMiddleware, client=client, guard=pick)

    @app.api_route("/{name}", methods=METHODS)
    async def handle(request: Request) -> Response:
        return await _respond(request, access_if_any(request))

    return app


@with_async_clients
def dependency(client: AsyncClient) -> FastAPI:
    app = FastAPI()
    keytoll = Keytoll(app, client)

    @app.api_route("/{name}", methods=METHODS)
    async def handle(request: Request, access: Access = Depends(keytoll.require(pick))) -> Response:
        return await _respond(request, access)

    return app
