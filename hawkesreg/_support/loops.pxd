from libc.stdint cimport int32_t


cdef extern from "loops.h" nogil:
    const int MOST_KERNELS, PADDING, STRIP, TILE, hr_level
    ctypedef struct Chunk:
        Py_ssize_t n_nodes, stride, capacity
        int32_t *nodes
        double *factors
        double *rescales
        int32_t *steps
        double *versions
        int32_t *first
        int32_t *seen
        double *seen_with
    void add_tile(
        const Chunk *chunk, Py_ssize_t n_steps, Py_ssize_t kernel, double *state, double *sums,
        double *squares, Py_ssize_t width,
    )
    ctypedef struct Steps:
        Py_ssize_t size, n_kernels
        int32_t *places
        double *numbers
    void add_strip(
        const Steps *steps, const double *jumps, const double *constant, double *states,
        double *sums,
    )
    ctypedef struct Integrand:
        int code
        Py_ssize_t n_groups, n_targets, n_rows
        const double *decays
        const double *levels
        double *values
        double *slopes
        double *bends
        double *scratch
    void integrate_strip(
        const Integrand *integrand, Py_ssize_t row, const double *delays, const double *weights,
        Py_ssize_t n_layers,
    )
    void add_bent_products(
        double *hessian, const Py_ssize_t *columns, Py_ssize_t n_columns, const Py_ssize_t *groups,
        const Py_ssize_t *places, Py_ssize_t n_groups, const double *x, Py_ssize_t stride,
        const double *bends, Py_ssize_t plane, Py_ssize_t n_rows,
    )
    const double LEAST_FACTOR, LEAST_VALUE
    void add_products(double *out, const double *left, const double *right, Py_ssize_t size)
    void add_scaled(double *out, const double *values, double factor, Py_ssize_t size)
    void add_powers(
        double *sums, double *squares, const double *values, const double *factors,
        Py_ssize_t rows, Py_ssize_t columns,
    )
    void fade_each(double *out, const double *times, double decay, Py_ssize_t size)
    void scale_and_flush(double *values, double factor, Py_ssize_t size)
    void invert_each(double *out, const double *values, double *total, Py_ssize_t size)
    ctypedef struct Changes:
        double fall, rise, sum, squares
    void measure_changes(Changes *out, const double *before, const double *after, Py_ssize_t size)
    void narrow(float *out, const double *values, double factor, Py_ssize_t size)
    void add_outer(
        double *out, const float *rows, Py_ssize_t n_rows, Py_ssize_t size, Py_ssize_t stride
    )
    void dot_rows(
        bint single, double *out, const void *rows, const double *coef, double base,
        Py_ssize_t n_rows, Py_ssize_t width,
    )
    void add_rows(
        bint single, double *sums, const void *rows, const double *weights, Py_ssize_t n_rows,
        Py_ssize_t width,
    )
    void add_weighted_powers(
        bint single, double *sums, double *squares, const void *rows, const double *weights,
        Py_ssize_t n_rows, Py_ssize_t width,
    )
    void pick_columns(
        bint single, double *out, const void *rows, const double *weights,
        const Py_ssize_t *columns, Py_ssize_t n_columns, Py_ssize_t n_rows, Py_ssize_t width,
        Py_ssize_t stride,
    )


cdef inline int spend(double *spent, double work, object checkpoint) except -1 nogil:
    """Count operations, and call `checkpoint` every few hundredths of a second."""
    spent[0] += work
    if spent[0] > 5e7:
        spent[0] = 0
        with gil:
            checkpoint()
    return 0
