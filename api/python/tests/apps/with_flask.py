import flask

from .work import METHODS, Work, access_if_any, guarded_wsgi

app = flask.Flask(__name__)
app.wsgi_app = guarded_wsgi(app.wsgi_app)  # type: ignore[method-assign, assignment]


@app.route("/<name>", methods=METHODS)
def handle(name: str) -> flask.Response:
    work = Work(access_if_any(flask.request.environ), flask.request.args, flask.request.headers.items())
    return flask.Response(work.stream()) if work.streams else flask.Response(work.answer(), work.status)
