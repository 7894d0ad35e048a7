/* The inner loops, written so that the compiler vectorizes them without -ffast-math.
 * loops.h includes this file once for each set of instructions. */

/* out += factor * values */
HR_LOOP(add_scaled)(
    double *__restrict out, const double *__restrict values, double factor, ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++)
        out[i] += factor * values[i];
}

/* sums += h and squares += h * h, where row k of h is factors[k] times row k of values */
HR_LOOP(add_powers)(
    double *__restrict sums, double *__restrict squares,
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
HR_LOOP(add_products)(
    double *__restrict out, const double *left, const double *right, ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++)
        out[i] += left[i] * right[i];
}

/* out = exp(-decay * times), within two units of rounding; 0 where it would be below 1e-100.
 * The C library's exp is scalar, and would cost more than the rest of a pass together. */
HR_LOOP(fade_each)(
    double *__restrict out, const double *__restrict times, double decay, ptrdiff_t size)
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

/* values *= factor, and what falls below LEAST_VALUE becomes zero */
HR_LOOP(scale_and_flush)(
    double *__restrict values, double factor, ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++) {
        const double scaled = factor * values[i];
        values[i] = fabs(scaled) < LEAST_VALUE ? 0.0 : scaled;
    }
}

/* out = 1 / values, and *total += their sum */
HR_LOOP(invert_each)(
    double *__restrict out, const double *__restrict values, double *total, ptrdiff_t size)
{
    HR_VECTOR sums = {0};
    ptrdiff_t i = 0;
    for (; i + HR_LANES <= size; i += HR_LANES)
        sums += *(HR_VECTOR *) (out + i) = 1.0 / HR_AT(values + i);
    for (; i < size; i++)
        HR_LANE(sums, 0) += out[i] = 1 / values[i];
    for (int lane = 0; lane < HR_LANES; lane++)
        *total += HR_LANE(sums, lane);
}

/* Describe the relative changes from `before` to `after`. */
HR_LOOP(measure_changes)(Changes *out, const double *before, const double *after, ptrdiff_t size)
{
    double least[8] = {0}, most[8] = {0}, sum[8] = {0}, squares[8] = {0};
    for (ptrdiff_t i = 0; i < size; i += 8) {
        double change[8] = {0};
        if (i + 8 <= size)
            for (int lane = 0; lane < 8; lane++)
                change[lane] = after[i + lane] / before[i + lane] - 1;
        else
            for (int lane = 0; lane < size - i; lane++)
                change[lane] = after[i + lane] / before[i + lane] - 1;
#pragma GCC unroll 1
        for (int lane = 0; lane < 8; lane++) {
            least[lane] = change[lane] < least[lane] ? change[lane] : least[lane];
            most[lane] = change[lane] > most[lane] ? change[lane] : most[lane];
            sum[lane] += change[lane];
            squares[lane] += change[lane] * change[lane];
        }
    }
    memset(out, 0, sizeof *out);
    for (int lane = 0; lane < 8; lane++) {
        out->fall = fmax(out->fall, -least[lane]);
        out->rise = fmax(out->rise, most[lane]);
        out->sum += sum[lane];
        out->squares += squares[lane];
    }
}

/* out = factor * values, in single precision. What is below LEAST_SINGLE becomes zero. */
HR_LOOP(narrow)(
    float *__restrict out, const double *__restrict values, double factor, ptrdiff_t size)
{
    for (ptrdiff_t i = 0; i < size; i++) {
        const float scaled = (float) (factor * values[i]);
        out[i] = fabsf(scaled) < LEAST_SINGLE ? 0.0f : scaled;
    }
}

/* The upper triangle of out += rows' rows, in single precision until the rows are summed. Both have
 * `stride` columns, a multiple of PADDING, of which the first `size` matter. BLAS would spend as
 * long again on repacking a matrix this narrow. */
HR_LOOP(add_outer)(
    double *__restrict out, const float *rows, ptrdiff_t n_rows, ptrdiff_t size, ptrdiff_t stride)
{
    const int lanes = sizeof(HR_SINGLES) / sizeof(float);
    for (ptrdiff_t b = 0; b < size; b += 2 * lanes) {
        for (ptrdiff_t a = 0; a < b + 2 * lanes && a < size; a += 4) {
            HR_SINGLES sums[4][2] = {0};
            for (const float *x = rows; x < rows + n_rows * stride; x += stride) {
                const HR_SINGLES left = *(const HR_SINGLES *) (x + b);
                const HR_SINGLES right = *(const HR_SINGLES *) (x + b + lanes);
                for (int r = 0; r < 4; r++) {
                    sums[r][0] += x[a + r] * left;
                    sums[r][1] += x[a + r] * right;
                }
            }
            for (int r = 0; r < 4; r++) {
                float found[2 * sizeof(HR_SINGLES) / sizeof(float)];
                ((HR_SINGLES *) found)[0] = sums[r][0];
                ((HR_SINGLES *) found)[1] = sums[r][1];
                for (int c = 0; c < 2 * lanes; c++)
                    out[(a + r) * stride + b + c] += found[c];
            }
        }
    }
}

#define HR_ROWS(name) HR_LOOP(name##_double)
#define HR_STORED double
#define HR_LOAD HR_AT
#include "row_bodies.h"

#define HR_ROWS(name) HR_LOOP(name##_single)
#define HR_STORED float
#define HR_LOAD HR_WIDEN
#include "row_bodies.h"

/* Add a chunk of events to one tile of sources, for one kernel.
 *
 * The state of a tile changes only at its own sources' events, so it takes few distinct values.
 * These versions are written out once. The events are then read target by target, each as a version
 * and a factor, so that a target's sums stay in registers and go to memory once. */
HR_LOOP(add_tile)(
    const Chunk *chunk, ptrdiff_t n_steps, ptrdiff_t kernel, double *__restrict state,
    double *__restrict sums, double *__restrict squares, ptrdiff_t width)
{
    const double *__restrict seen_with = chunk->seen_with + kernel * chunk->capacity;
    const double *__restrict factors = chunk->factors + kernel * chunk->capacity;
    const double *__restrict rescales = chunk->rescales + kernel * chunk->capacity;
    const int32_t *seen = chunk->seen, *steps = chunk->steps, *nodes = chunk->nodes;
    double *version = chunk->versions;
    /* Tiles move as vectors. With memcpy or memset, compilers keep them in memory, and stall. */
    HR_VECTOR now[TILE / HR_LANES];
    for (int v = 0; v < TILE / HR_LANES; v++)
        ((HR_VECTOR *) version)[v] = now[v] = ((HR_VECTOR *) state)[v];
    for (ptrdiff_t step = 0; step < n_steps; step++) {
        const int32_t event = steps[step] >> 1;
        version += TILE;
        if (steps[step] & 1) {
            const double *unit = HR_UNITS + TILE - (uint32_t) nodes[event] % TILE;
            const double jump = 1 / factors[event];
            for (int v = 0; v < TILE / HR_LANES; v++)
                ((HR_VECTOR *) version)[v] = now[v] += ((const HR_VECTOR *) unit)[v] * jump;
        } else {
            for (int w = 0; w < TILE; w++) {
                const double scaled = rescales[event] * version[w - TILE];
                version[w] = scaled < LEAST_VALUE ? 0.0 : scaled;
            }
            for (int v = 0; v < TILE / HR_LANES; v++)
                now[v] = ((HR_VECTOR *) version)[v];
        }
    }
    for (int v = 0; v < TILE / HR_LANES; v++)
        ((HR_VECTOR *) state)[v] = now[v];

    for (ptrdiff_t target = 0; target < chunk->n_nodes; target++) {
        const int32_t first = chunk->first[target], stop = chunk->first[target + 1];
        double *sum = sums + target * chunk->stride, *square = squares + target * chunk->stride;
        if (first == stop)
            continue;
        if (target + 2 < chunk->n_nodes) {
            for (int w = 0; w <= TILE; w += 8) {
                HR_PREFETCH(sum + 2 * chunk->stride + w);
                HR_PREFETCH(square + 2 * chunk->stride + w);
            }
        }
        HR_VECTOR linear[TILE / HR_LANES], quadratic[TILE / HR_LANES];
        for (int v = 0; v < TILE / HR_LANES; v++) {
            linear[v] = ((const HR_VECTOR *) (chunk->versions + TILE * seen[first]))[v];
            linear[v] *= seen_with[first];
            quadratic[v] = linear[v] * linear[v];
        }
        for (int32_t e = first + 1; e < stop; e++) {
            const HR_VECTOR *values = (const HR_VECTOR *) (chunk->versions + TILE * seen[e]);
            for (int v = 0; v < TILE / HR_LANES; v++) {
                const HR_VECTOR h = values[v] * seen_with[e];
                linear[v] += h;
                quadratic[v] += h * h;
            }
        }
        if (width == TILE) {
            for (int v = 0; v < TILE / HR_LANES; v++) {
                ((HR_VECTOR *) sum)[v] += linear[v];
                ((HR_VECTOR *) square)[v] += quadratic[v];
            }
        } else {
            double rest[2][TILE];
            for (int v = 0; v < TILE / HR_LANES; v++) {
                ((HR_VECTOR *) rest[0])[v] = linear[v];
                ((HR_VECTOR *) rest[1])[v] = quadratic[v];
            }
            for (int w = 0; w < width; w++) {
                sum[w] += rest[0][w];
                square[w] += rest[1][w];
            }
        }
    }
}

/* Take the steps for one strip. An event adds its `jumps`, (node, K, K, STRIP), to the faded `states`.
 * At a query, y is the `constant` plus the faded states, and the target's `sums` get its products. */
HR_LOOP(add_strip)(
    const Steps *steps, const double *__restrict jumps, const double *__restrict constant,
    double *__restrict states, double *__restrict sums)
{
    const int n_kernels = (int) steps->n_kernels;
    switch (n_kernels) {
    case 1: HR_STRIP(1) break;
    case 2: HR_STRIP(2) break;
    case 3: HR_STRIP(3) break;
    case 4: HR_STRIP(4) break;
    default: HR_STRIP(n_kernels)
    }
}

#include "link_bodies.h"

#undef HR_LOOP
#undef HR_OWN
#undef HR_VECTOR
#undef HR_LANES
#undef HR_SINGLES
#undef HR_WIDEN
#undef HR_TOTALS
