cimport cython


@cython.final
cdef class Capping:
    cdef int n_rows, n_columns
    cdef double[::1] squares, left, along, work
    cdef int[::1] integers

    cdef int decompose(self, const double *matrix, int stride, bint vectors) except -1 nogil
    cdef int cap(self, double *matrix, int stride, double cap) except -1 nogil
