"""``load``."""

import os
from pathlib import Path

from .._design.formula import caller_scope
from .._results.results import HawkesResults
from .._storage.archive import FormatError, read_archive
from .._storage.fits import restore_fit
from .._storage.migrations import migrate
from .._storage.spec import Permission
from .._support.checks import check_flag
from .model import Model, restore_results
from .models import MODELS


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> HawkesResults[Model]:
    """Read a fit that :meth:`HawkesResults.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    trusted : bool, default False
        Whether any Python code in the stored formula may run. The formula's terms are evaluated
        whenever new rows need marks or covariates. Without trust, only arithmetic and well-known
        transforms are allowed. With it, the functions that the formula took from its caller are
        looked up where `load` is called.

    Returns
    -------
    HawkesResults
        The fit, with its model and its events.

    Raises
    ------
    ValueError
        If the file is damaged, is of another kind, or comes from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hawkesreg as hr
    >>> quakes = hr.datasets.ridgecrest()
    >>> res = hr.HawkesLS.from_formula("~ Exp(decay=1)", quakes, unit="h").fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "quakes.hawkes")
    ...     res.save(path)
    ...     again = hr.load(path)
    >>> again.params.equals(res.params)
    True
    """
    permission = Permission(check_flag("trusted", trusted), caller_scope())
    with Path(path).expanduser().open("rb") as file:
        try:
            tree = migrate(read_archive(file))
            return restore_results(MODELS, tree["model"], restore_fit(tree, permission))
        except FormatError as error:
            raise ValueError(f"cannot load {os.fspath(path)!r}: {error}") from None
        except (MemoryError, Warning):  # A warning is raised where warnings are errors.
            raise
        except Exception as error:
            raise ValueError(
                f"cannot load {os.fspath(path)!r}: it is damaged ({type(error).__name__}: {error})"
            ) from error
