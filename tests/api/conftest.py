import pytest


def dispatched(f):
    """The same function, in a form that the front end declines."""

    def guarded(*args, **kwargs):
        try:
            return f(*args, **kwargs)
        except KeyboardInterrupt:
            return None

    return guarded


@pytest.fixture(params=["static", "dispatched"])
def form(request):
    """Each test that asks for this runs once compiled whole, and once through the dispatcher."""
    return dispatched if request.param == "dispatched" else lambda f: f


@pytest.fixture
def declined():
    return dispatched
