import asyncio
from collections.abc import Iterator

import pytest

from .fakes import Connect, both


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request: pytest.FixtureRequest) -> Iterator[Connect]:
    """Makes clients of each kind in turn, and closes them."""
    loop = asyncio.new_event_loop()
    with both(loop if request.param == "asyncio" else None) as make:
        yield make
    loop.run_until_complete(loop.shutdown_asyncgens())
    loop.close()
