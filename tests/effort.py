"""How many examples and cases a test takes: few under `pytest -m "not slow"`, and all in any other run."""

import functools

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings
from hypothesis.internal.conjecture import providers

# Hypothesis mixes in constants from the modules loaded so far, so examples would vary with the tests' order.
providers.is_local_module_file = lambda path: False

# Seeded, and free of deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "full", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("quick", settings.get_profile("full"))


def choose(quick):
    settings.load_profile("quick" if quick else "full")


def examples(full, *, quick):
    """Set the number of examples of a test, or of the `@given` functions that it defines as it runs.

    The full run of such a test is a slow test, so `-m "not slow"` and `-m slow` each run it once.
    """
    profile = settings.get_current_profile_name()
    chosen = settings(max_examples=quick if profile == "quick" else full)

    def decorate(test):
        written = test.hypothesis.inner_test if is_hypothesis_test(test) else test
        assert "<locals>" not in written.__qualname__, "put @examples on the test that pytest collects"
        test = chosen(test) if is_hypothesis_test(test) else _with_default(chosen, test)
        return test if profile == "quick" else pytest.mark.slow(test)

    return decorate


def slow(*values):
    """Cases for `parametrize` that the quick run leaves out."""
    return [pytest.param(*each if type(each) is tuple else [each], marks=pytest.mark.slow) for each in values]


def _with_default(chosen, test):
    @functools.wraps(test)
    def run(*arguments, **named):
        before = settings.get_current_profile_name()
        settings.register_profile("one test", chosen)
        settings.load_profile("one test")
        try:
            test(*arguments, **named)
        finally:
            settings.load_profile(before)

    return run
