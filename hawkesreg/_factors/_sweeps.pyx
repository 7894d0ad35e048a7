"""Block coordinate descent over the factors, without the GIL.

With a step X = U V' - (its value before), the model of the deviance is the sum over targets j of
weights[j] (x_j' gram x_j - 2 residuals_j' x_j). Each factor's targets u have the norm
sum(weights u^2) = 1. Given u and the other factors, the best sources are then a lasso on `gram`.
Given those, the quadratic term is constant, so the best u is a soft threshold, normalized.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from hawkesreg._solvers._descent cimport RowSolver
from hawkesreg._support.bounds cimport expect, expect_shape
from hawkesreg._support.loops cimport add_scaled, spend

import numpy as np

# Sources are solved far more finely than the alternation, so that rounding does not steer it.
cdef double TOL = 1e-9
cdef Py_ssize_t MAX_SWEEPS = 1000


cdef Py_ssize_t times_gram(
    double *out, const double *v, const double *gram, Py_ssize_t *support, Py_ssize_t p
) noexcept nogil:
    """Find gram v, and the `support` of v. Return the size of that."""
    cdef Py_ssize_t a, size = 0
    memset(out, 0, p * sizeof(double))
    for a in range(p):
        if v[a] != 0:
            add_scaled(out, gram + a * p, v[a], p)
            support[size] = a
            size += 1
    return size


def sweep(geometry, loadings, costs, double[:, ::1] residuals, bint with_targets, checkpoint):
    """Improve each factor in turn, and keep `residuals` those of the model; all in place.

    `costs` are those of a unit of each loading, and infinite where it must be zero.
    """
    cdef double[:, ::1] targets = loadings.targets, sources = loadings.sources
    cdef const double[:, ::1] gram = geometry.gram
    cdef const double[:, ::1] target_costs = costs.targets, source_costs = costs.sources
    cdef const double[::1] weights = geometry.weights
    cdef const unsigned char[:, ::1] allowed = np.isfinite(costs.sources).view(np.uint8)
    cdef Py_ssize_t d = residuals.shape[0], p = residuals.shape[1], r = targets.shape[0]
    for each in loadings, costs:
        expect_shape(each.targets, (r, d), "loadings")
        expect_shape(each.sources, (r, p), "loadings")
    expect_shape(geometry.gram, (p, p), "loadings")
    expect(weights.shape[0] == d > 0 and p > 0, "loadings")
    cdef RowSolver solver = RowSolver(p, 0, checkpoint)
    cdef double[:, ::1] scratch = np.zeros((4, p))
    cdef double *before = &scratch[0, 0]
    cdef double *after = &scratch[1, 0]
    cdef double *linear = &scratch[2, 0]
    cdef double[::1] moved = np.zeros(d)
    cdef Py_ssize_t[::1] support = np.zeros(p, np.intp)
    cdef Py_ssize_t k, j, i, size
    cdef double overlap, pull, norm, spent = 0
    cdef double *u
    cdef double *v
    with nogil:
        solver.use(&gram[0, 0], &scratch[3, 0])
        for k in range(r):
            u, v = &targets[k, 0], &sources[k, 0]
            times_gram(before, v, &gram[0, 0], &support[0], p)
            memcpy(linear, before, p * sizeof(double))
            for j in range(d):
                moved[j] = u[j]
                if u[j] != 0:
                    add_scaled(linear, &residuals[j, 0], weights[j] * u[j], p)
            solver.solve(v, linear, &source_costs[k, 0], &allowed[k, 0], 0, TOL, MAX_SWEEPS)
            size = times_gram(after, v, &gram[0, 0], &support[0], p)
            if with_targets:
                overlap = norm = 0
                for i in range(size):
                    overlap += before[support[i]] * v[support[i]]
                for j in range(d):
                    pull = u[j] * overlap
                    for i in range(size):
                        pull += residuals[j, support[i]] * v[support[i]]
                    pull = weights[j] * pull - target_costs[k, j] / 2
                    moved[j] = pull / weights[j] if pull > 0 else 0
                    norm += weights[j] * moved[j] * moved[j]
                for j in range(d):
                    moved[j] = moved[j] / sqrt(norm) if norm > 0 else 0
                if norm == 0:
                    memset(v, 0, p * sizeof(double))
            for j in range(d):
                if u[j] != 0:
                    add_scaled(&residuals[j, 0], before, u[j], p)
                if moved[j] != 0:
                    add_scaled(&residuals[j, 0], after, -moved[j], p)
                u[j] = moved[j]
            spend(&spent, (size + 10.0) * (d + p), checkpoint)
