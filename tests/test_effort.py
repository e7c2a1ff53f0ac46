"""Property tests draw as many examples as the run asks for."""

from hypothesis import given
from hypothesis import strategies as st

from tests.effort import examples

drawn_outside = []


@examples(7, quick=3)
@given(st.integers())
def draw(number):
    drawn_outside.append(number)


@examples(7, quick=3)
def test_the_quick_run_draws_few_examples_and_the_slow_run_all(request):
    drawn = []
    given(st.integers())(lambda number: drawn.append(number))()
    draw()
    quick = "not slow" in request.config.option.markexpr
    assert len(drawn) == len(drawn_outside) == (3 if quick else 7)
    assert (request.node.get_closest_marker("slow") is None) == quick
