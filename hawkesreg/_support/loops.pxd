cdef extern from "loops.h" nogil:
    const double LEAST_FACTOR, LEAST_VALUE
    void add_products(double *out, const double *left, const double *right, Py_ssize_t size)
    void add_scaled(double *out, const double *values, double factor, Py_ssize_t size)
    void add_powers(
        double *sums, double *squares, const double *values, const double *factors,
        Py_ssize_t rows, Py_ssize_t columns,
    )
    void fade_each(double *out, const double *times, double decay, Py_ssize_t size)
    void scale_and_flush(double *values, double factor, Py_ssize_t size)


cdef inline int spend(double *spent, double work, object checkpoint) except -1 nogil:
    """Count operations, and call `checkpoint` every few hundredths of a second."""
    spent[0] += work
    if spent[0] > 5e7:
        spent[0] = 0
        with gil:
            checkpoint()
    return 0
