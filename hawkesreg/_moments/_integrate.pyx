"""The quadrature of a link over rows of time, without the GIL. rule.py lays out the inputs."""

from hawkesreg._support.bounds cimport expect, offsets_of
from hawkesreg._support.loops cimport STRIP, Integrand, integrate_strip

import numpy as np

WIDTH = STRIP


def integrate(
    int code, const double[:, :, ::1] levels, const double[::1] decays, block, int order
):
    """Return the `values`, `slopes` and `bends` of an `Integrand`; the last two up to `order`."""
    cdef Py_ssize_t n_groups = levels.shape[0], d = levels.shape[1], n_rows = levels.shape[2]
    cdef const double[::1] delays = block.delays, weights = block.weights
    expect(0 <= code <= 2 and decays.shape[0] == n_groups > 0 and d > 0, "kernels")
    expect(n_rows % STRIP == 0 and delays.shape[0] == weights.shape[0], "points")
    cdef const Py_ssize_t[::1] first = offsets_of(
        block.first, n_rows // STRIP, delays.shape[0] // STRIP, "points", empty=False
    )
    cdef Py_ssize_t strip, n_pairs = n_groups * (n_groups + 1) // 2
    found = (
        np.empty((d, n_rows)),
        np.empty((n_groups * (order > 0), d, n_rows)),
        np.empty((n_pairs * (order > 1), d, n_rows)),
    )
    cdef double[:, ::1] values = found[0]
    cdef double[:, :, ::1] slopes = found[1], bends = found[2]
    cdef double[::1] scratch = np.empty(
        np.diff(block.first).max(initial=1) * STRIP * (n_groups + 1 + 3 * d)
    )
    cdef Integrand integrand
    integrand.code, integrand.n_groups = code, n_groups
    integrand.n_targets, integrand.n_rows = d, n_rows
    integrand.decays, integrand.levels = &decays[0], &levels[0, 0, 0]
    integrand.values, integrand.scratch = &values[0, 0], &scratch[0]
    integrand.slopes = &slopes[0, 0, 0] if order > 0 else NULL
    integrand.bends = &bends[0, 0, 0] if order > 1 else NULL
    with nogil:
        for strip in range(n_rows // STRIP):
            integrate_strip(
                &integrand, strip * STRIP, &delays[first[strip] * STRIP],
                &weights[first[strip] * STRIP], first[strip + 1] - first[strip],
            )
    return found
