"""The independent solver that fits are compared with."""

import cvxpy as cp


def minimum(objective, constraints):
    # With its default of 0.99, Clarabel can stall at a cone's edge, depending on the processor.
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return problem.solve(solver=cp.CLARABEL, max_step_fraction=0.8)
