"""Schemathesis loads this, as schemathesis.toml tells it to."""

import re
from typing import Any
from urllib.parse import parse_qs, urlsplit

import schemathesis
from schemathesis import Case, CheckContext, Response
from schemathesis.specs.openapi.checks import negative_data_rejection

_TIME_WITH_SPACE = re.compile(r"\d{4}-\d\d-\d\d \d\d:")


def _is_read_leniently(value: object) -> bool:
    """The API reads null as a field that is left out, and takes the space in a time that RFC 3339 permits."""
    match value:
        case dict():
            return any(map(_is_read_leniently, value.values()))
        case list():
            return any(map(_is_read_leniently, value))
        case str():
            return _TIME_WITH_SPACE.match(value) is not None
    return value is None


@schemathesis.check
def refuses_what_is_not_described(ctx: CheckContext, response: Response, case: Case[Any]) -> bool | None:
    # An empty parameter counts as left out, and of one that is repeated, the first is read.
    query = parse_qs(urlsplit(response.request.url or "").query, keep_blank_values=True)
    loose_query = any(len(values) > 1 or "" in values for values in query.values())
    if loose_query or "" in response.request.headers.values() or _is_read_leniently(case.body):
        return None
    return negative_data_rejection(ctx, response, case)
