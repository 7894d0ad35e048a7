"""The solvers. They know only arrays."""

from dataclasses import replace

from .._penalties import Penalty, TraceNorm
from .admm import solve_admm
from .descent import solve_descent
from .first_order import solve_fista, solve_gfb, solve_ista
from .interface import Solver
from .link_newton import solve_link
from .newton import solve_newton

CD = Solver("cd", solve_descent, "least squares", 1e-8)
# With a much looser pilot, a warm start would pass unchanged, and skew the score.
ADMM = Solver("admm", solve_admm, "least squares", 1e-6, (TraceNorm,), pilot_tol=5e-4)
NEWTON = Solver(
    "newton",
    solve_newton,
    "the likelihood",
    1e-11,
    (TraceNorm,),
    max_iter=200,
    coupled_tol=ADMM.tol,
)
LINK_NEWTON = replace(NEWTON, solve=solve_link, search_gain=0.5, pilot_gain=1e-3)
ISTA, FISTA = (
    Solver(
        name,
        solve,
        "the identity link",
        1e-6,
        (Penalty,),
        alone=True,
        first_order=True,
        backtracks=True,
    )
    for name, solve in (("ista", solve_ista), ("fista", solve_fista))
)
GFB = Solver("gfb", solve_gfb, "least squares", 1e-5, (Penalty,), first_order=True)

SOLVERS = {solver.name: solver for solver in (CD, ADMM, NEWTON, ISTA, FISTA, GFB)}
