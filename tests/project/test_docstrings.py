"""Public docstrings follow numpydoc's standard, and their examples give the output they show."""

import doctest
import functools
import inspect
import re

import pytest
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate

import hawkesreg as hr
from hawkesreg._design.kernels import Dictionary
from hawkesreg._results.causality import CausalityTest
from hawkesreg._results.factors import Factors
from hawkesreg._results.oracle import Oracle
from hawkesreg._theory.bernstein import Bounds

from .. import surface

# Every other check of numpydoc's applies.
LEFT_OUT = {
    "ES01",  # An extended summary: one line says all there is to say of most properties.
    "SA01",  # See Also: the reference groups related names by task.
    "EX01",  # Examples: only those in MAIN need them.
}
# Users get these from other calls, so the parameters of their constructors are not public.
MADE = (hr.Events, hr.HawkesPath, hr.HawkesResults, Bounds, CausalityTest, Factors, Oracle)
MAIN = """
    Erlang Exp Kernel Last PowerLaw Step Weights load read_events datasets.ridgecrest
    Events.from_arrays Events.from_frame
    HawkesLS HawkesMLE HawkesLS.from_formula HawkesLS.fit HawkesLS.fit_path
    HawkesProcess HawkesProcess.simulate HawkesResults
    HawkesResults.edges HawkesResults.forecast HawkesResults.information_gain
    HawkesResults.intensity HawkesResults.parents HawkesResults.predict_next HawkesResults.score
    HawkesResults.simulate HawkesResults.summary HawkesResults.test_causality HawkesResults.test_fit
    concentration.unconditional_bernstein metrics.auc metrics.estimation_error metrics.kendall_tau
""".split()  # noqa: SIM905


def _members(kind):
    """Yield the public methods and properties that the package defines for a class."""
    for base in (base for base in kind.__mro__ if base.__module__.startswith("hawkesreg")):
        for name, member in vars(base).items():
            is_code = callable(member) or isinstance(
                member, property | functools.cached_property | classmethod
            )
            if is_code and (name == "__call__" or not name.startswith("_")):
                yield name, getattr(kind, name)


def _public():
    """Return every public class, function, method and property, by name."""
    found = {kind.__name__: kind for kind in (*MADE, Dictionary)}
    for name in hr.__all__:
        if inspect.ismodule(value := getattr(hr, name)):
            found |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        else:
            found[name] = value
    for owner, kind in list(found.items()):
        if inspect.isclass(kind):
            found |= {f"{owner}.{name}": member for name, member in _members(kind)}
    return found


PUBLIC = _public()


def faults(value):
    """Return numpydoc's complaints about a docstring, by code."""
    errors = dict(validate(get_doc_object(value))["errors"])
    excused = LEFT_OUT | ({"PR01"} if any(value is kind for kind in MADE) else set())
    return {code: message for code, message in errors.items() if code not in excused}


def examples(name):
    """Return a docstring's examples. They get no names for free, so a reader can paste them."""
    return doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]) or "", {}, name, None, 0
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_valid(name):
    assert faults(PUBLIC[name]) == {}


# An inherited docstring runs once.
WITH_EXAMPLES = {test.docstring: test.name for test in map(examples, PUBLIC) if test.examples}


@pytest.mark.parametrize("name", WITH_EXAMPLES.values())
def test_examples_give_their_output(name):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples(name), out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", MAIN)
def test_main_callables_have_examples(name):
    assert get_doc_object(PUBLIC[name])["Examples"]
    assert examples(name).examples


@pytest.mark.parametrize("name", ["HawkesLS", "HawkesMLE"])
def test_models_have_references(name):
    assert get_doc_object(PUBLIC[name])["References"]


def test_every_callable_of_the_surface_is_checked():
    owners = {"causality": "CausalityTest", "oracle": "Oracle"}
    callables = [name for name, listed in surface.describe().items() if listed is not None]
    names = {re.sub(r"^\w+", lambda word: owners.get(word[0], word[0]), n) for n in callables}
    # A path inherits these two from the standard library's Sequence.
    assert names - set(PUBLIC) == {"HawkesPath.count", "HawkesPath.index"}


@pytest.mark.parametrize(
    ("cut", "code"),
    [(r"truth : .*?(?=Returns)", "PR01"), (r"Returns\n.*?(?=Examples)", "RT01"), (r".*", "GL08")],
)
def test_an_incomplete_docstring_is_caught(monkeypatch, cut, code):
    function = hr.metrics.auc
    assert code not in faults(function)
    monkeypatch.setattr(
        function, "__doc__", re.sub(cut, "\n", function.__doc__, flags=re.S).strip()
    )
    assert code in faults(function)
