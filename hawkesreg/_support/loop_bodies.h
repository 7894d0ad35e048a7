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

#undef HR_LOOP
#undef HR_VECTOR
#undef HR_LANES
