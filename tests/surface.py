"""Describe the public surface: each name, with its parameters if it can be called."""

import inspect
import types

import hawkesreg as hr


def _parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # A warning class takes whatever its base does.
        return None
    stars = {"KEYWORD_ONLY": "*"}
    return [
        stars.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in listed
    ]


def _objects():
    """Return an instance of each class that the public names lead to."""
    process = hr.HawkesProcess([1, 1], [[0.3, 0], [0.2, 0]], hr.Exp(1))
    events = hr.Events.from_frame(process.simulate(100, seed=0))
    model = hr.HawkesLS(events, hr.Exp(1))
    res = model.fit(1, 0)
    return {
        "Events": events,
        "HawkesLS": model,
        "HawkesMLE": hr.HawkesMLE(events, hr.Exp(1)),
        "HawkesPath": model.fit_path([1]),
        "HawkesProcess": process,
        "HawkesResults": res,
        "Weights": res.weights,
        "bounds": res.bounds,
        "oracle": res.oracle,
        "factors": model.fit(rank=1).factors,
        "causality": res.test_causality(0),
        "bound": hr.concentration.bernstein(1, 1, 1, 1),
        "Exp": hr.Exp(1),
        "Erlang": hr.Erlang(1),
        "PowerLaw": hr.PowerLaw(1, 2),
        "Last": hr.Last(scale=1),
        "Step": hr.Step([0, 1]),
        "Kernel": hr.Kernel(lambda t: 1, 1),
        "sum": hr.Exp(1) + hr.Erlang(1),
    }


# These are made by other calls, so their constructors are private.
_MADE = ("Events", "HawkesPath", "HawkesResults")


def describe():
    """Return the parameters of each name; "*" marks one that is keyword-only."""
    found = {}
    for name in hr.__all__:
        value = getattr(hr, name)
        if isinstance(value, types.ModuleType):
            found |= {f"{name}.{n}": _parameters(getattr(value, n)) for n in value.__all__}
        else:
            found[name] = None if name in _MADE else _parameters(value)
    for owner, instance in _objects().items():
        for name in (name for name in dir(instance) if not name.startswith("_")):
            member = getattr(type(instance), name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[f"{owner}.{name}"] = _parameters(getattr(instance, name)) if is_method else None
    return found
