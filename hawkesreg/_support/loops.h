/* The inner loops, written so that the compiler vectorizes them without -ffast-math. */
#ifndef HAWKESREG_LOOPS_H
#define HAWKESREG_LOOPS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Where the loader can choose at run time, each loop is also built for AVX2 with FMA. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__clang__)
#define HR_LOOP static __attribute__((target_clones("arch=x86-64-v3", "default"), unused))
#else
#define HR_LOOP static inline
#endif

/* out += factor * values */
HR_LOOP void add_scaled(double *__restrict out, const double *__restrict values,
                        double factor, ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++)
        out[i] += factor * values[i];
}

/* sums += h and squares += h * h, where row k of h is factors[k] times row k of values */
HR_LOOP void add_powers(double *__restrict sums, double *__restrict squares,
                        const double *__restrict values, const double *__restrict factors,
                        ptrdiff_t rows, ptrdiff_t columns)
{
    for (ptrdiff_t k = 0; k < rows; k++) {
        const double factor = factors[k];
        for (ptrdiff_t i = k * columns; i < (k + 1) * columns; i++) {
            const double h = factor * values[i];
            sums[i] += h;
            squares[i] += h * h;
        }
    }
}

/* out += left * right */
HR_LOOP void add_products(double *__restrict out, const double *left, const double *right,
                          ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++)
        out[i] += left[i] * right[i];
}

/* out = exp(-decay * times), within two units of rounding; 0 where it would be below 1e-100.
 * The C library's exp is scalar, and would cost more than the rest of a pass together. */
HR_LOOP void fade_each(double *__restrict out, const double *__restrict times, double decay,
                       ptrdiff_t size)
{
    /* Adding this rounds to a whole number, and leaves that number in the low bits. */
    const double rounder = 6755399441055744.0;
    for (ptrdiff_t i = 0; i < size; i++) {
        const double x = decay * times[i];
        const double shifted = rounder - x * 1.4426950408889634, power = shifted - rounder;
        /* -x = power * log(2) + r, with log(2) in two parts and |r| < 0.35 */
        const double r = (-x - power * 6.93147180369123816490e-01)
                         - power * 1.90821492927058770002e-10;
        double series = 1.0 / 6227020800;
        series = 1.0 / 479001600 + r * series;
        series = 1.0 / 39916800 + r * series;
        series = 1.0 / 3628800 + r * series;
        series = 1.0 / 362880 + r * series;
        series = 1.0 / 40320 + r * series;
        series = 1.0 / 5040 + r * series;
        series = 1.0 / 720 + r * series;
        series = 1.0 / 120 + r * series;
        series = 1.0 / 24 + r * series;
        series = 1.0 / 6 + r * series;
        series = 0.5 + r * series;
        series = 1.0 + r * (1.0 + r * series);
        const double margin = x - 230;
        uint64_t bits, exponent, sign;
        memcpy(&bits, &series, sizeof bits);
        memcpy(&exponent, &shifted, sizeof exponent);
        memcpy(&sign, &margin, sizeof sign);
        bits = (bits + (exponent << 52)) & (0 - (sign >> 63));
        memcpy(&out[i], &bits, sizeof bits);
    }
}

/* Decaying states are kept as a factor times values. Once the factor is below LEAST_FACTOR, it is
 * moved into the values, and those below LEAST_VALUE become zero. So no product of two states is
 * subnormal and slow. */
#define LEAST_FACTOR 1e-40
#define LEAST_VALUE 1e-60

/* values *= factor, and what falls below LEAST_VALUE becomes zero */
HR_LOOP void scale_and_flush(double *__restrict values, double factor, ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++) {
        const double scaled = factor * values[i];
        values[i] = fabs(scaled) < LEAST_VALUE ? 0.0 : scaled;
    }
}

#endif
