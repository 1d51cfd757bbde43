from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.handlers.asgi import ASGIRequest
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.urls import path

from keytoll import AsyncClient, asgi
from keytoll._exchange import App

from .work import Work, access_if_any, guarded_wsgi, pick, with_async_clients

settings.configure(
    ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"], MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
)


def handle(request: HttpRequest, name: str) -> HttpResponseBase:
    on_asgi = isinstance(request, ASGIRequest)
    access = access_if_any(request.scope if isinstance(request, ASGIRequest) else request.META)
    work = Work(access, request.GET.dict(), request.headers.items())
    if work.streams:  # Django would read the other kind of iterator to its end first
        return StreamingHttpResponse(work.async_stream() if on_asgi else work.stream())
    return HttpResponse(work.answer(), status=work.status)


urlpatterns = [path("<name>", handle)]

wsgi_app = guarded_wsgi(get_wsgi_application())


@with_async_clients
def asgi_app(client: AsyncClient) -> App:
    return asgi.KeytollMiddleware(get_asgi_application(), client, pick)
