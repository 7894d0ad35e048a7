/* Loops over rows of features, which are stored as HR_STORED. They compute in double precision.
 * loop_bodies.h includes this file once for each type. */

/* out[i] = base + (row i) . coef. Four rows at a time share the loads of coef, and meanwhile as
 * many rows again are fetched from memory. */
HR_ROWS(dot_rows)(
    double *__restrict out, const void *data, const double *coef, double base,
    ptrdiff_t n_rows, ptrdiff_t width)
{
    const HR_STORED *rows = data;
    ptrdiff_t i = 0;
    if (width >= HR_LANES) {
        /* The last vector ends with the row, so it may overlap the one before. */
        const ptrdiff_t last = width - HR_LANES;
        HR_VECTOR ending = HR_AT(coef + last);
        for (int lane = 0; lane < (HR_LANES - width % HR_LANES) % HR_LANES; lane++)
            HR_LANE(ending, lane) = 0;
        for (; i + 4 <= n_rows; i += 4, rows += 4 * width) {
            const HR_STORED *r0 = rows, *r1 = r0 + width, *r2 = r1 + width, *r3 = r2 + width;
            HR_VECTOR s0 = HR_LOAD(r0 + last) * ending, s1 = HR_LOAD(r1 + last) * ending;
            HR_VECTOR s2 = HR_LOAD(r2 + last) * ending, s3 = HR_LOAD(r3 + last) * ending;
            for (ptrdiff_t a = 0; a < last; a += HR_LANES) {
                const HR_VECTOR c = HR_AT(coef + a);
                for (int line = 0; line < 4 * HR_LANES; line += 64 / sizeof *rows)
                    HR_FETCH(rows, n_rows * width + 4 * a + line);
                s0 += HR_LOAD(r0 + a) * c;
                s1 += HR_LOAD(r1 + a) * c;
                s2 += HR_LOAD(r2 + a) * c;
                s3 += HR_LOAD(r3 + a) * c;
            }
            HR_TOTALS(out + i, base, s0, s1, s2, s3);
        }
    }
    for (; i < n_rows; i++, rows += width) {
        double total = base;
        for (ptrdiff_t a = 0; a < width; a++)
            total += rows[a] * coef[a];
        out[i] = total;
    }
}

/* sums += weights[i] * (row i), over the rows. */
HR_ROWS(add_rows)(
    double *__restrict sums, const void *data, const double *weights,
    ptrdiff_t n_rows, ptrdiff_t width)
{
    const HR_STORED *rows = data;
    ptrdiff_t a = 0;
    /* Some columns at a time, so that their sums stay in registers. */
    for (; a + 4 * HR_LANES <= width; a += 4 * HR_LANES) {
        HR_VECTOR *own = (HR_VECTOR *) (sums + a);
        HR_VECTOR s0 = own[0], s1 = own[1], s2 = own[2], s3 = own[3];
        for (ptrdiff_t i = 0; i < n_rows; i++) {
            const HR_STORED *x = rows + i * width + a;
            s0 += weights[i] * HR_LOAD(x);
            s1 += weights[i] * HR_LOAD(x + HR_LANES);
            s2 += weights[i] * HR_LOAD(x + 2 * HR_LANES);
            s3 += weights[i] * HR_LOAD(x + 3 * HR_LANES);
        }
        own[0] = s0, own[1] = s1, own[2] = s2, own[3] = s3;
    }
    if (a == width)
        return;
    if (width < HR_LANES) {
        for (ptrdiff_t i = 0; i < n_rows; i++)
            for (ptrdiff_t b = 0; b < width; b++)
                sums[b] += weights[i] * rows[i * width + b];
        return;
    }
    /* The rest, in four vectors that may overlap, and then write the same values. */
    ptrdiff_t at[4];
    HR_VECTOR rest[4];
    for (int v = 0; v < 4; v++) {
        at[v] = a + (v + 1) * HR_LANES <= width ? a + v * HR_LANES : width - HR_LANES;
        rest[v] = HR_AT(sums + at[v]);
    }
    double before[HR_LANES];
    const ptrdiff_t n_done = a - at[0];
    memcpy(before, sums + at[0], sizeof before);
    for (ptrdiff_t i = 0; i < n_rows; i++, rows += width) {
        for (int v = 0; v < 4; v++)
            rest[v] += weights[i] * HR_LOAD(rows + at[v]);
    }
    for (int v = 0; v < 4; v++)
        *(HR_VECTOR *) (sums + at[v]) = rest[v];
    /* The first of them may reach back into columns that were done. */
    for (ptrdiff_t b = 0; b < n_done; b++)
        sums[at[0] + b] = before[b];
}

/* sums += weights[i] * (row i) and squares += weights[i] * (row i)^2, over the rows */
HR_ROWS(add_weighted_powers)(
    double *__restrict sums, double *__restrict squares, const void *data,
    const double *__restrict weights, ptrdiff_t n_rows, ptrdiff_t width)
{
    const HR_STORED *__restrict rows = data;
    ptrdiff_t i = 0;
    for (; i + 4 <= n_rows; i += 4, rows += 4 * width) {
        for (ptrdiff_t a = 0; a < width; a++) {
            double sum = sums[a], square = squares[a];
            for (int r = 0; r < 4; r++) {
                const double x = rows[r * width + a], h = weights[i + r] * x;
                sum += h;
                square += h * x;
            }
            sums[a] = sum;
            squares[a] = square;
        }
    }
    for (; i < n_rows; i++, rows += width) {
        for (ptrdiff_t a = 0; a < width; a++) {
            sums[a] += weights[i] * rows[a];
            squares[a] += weights[i] * rows[a] * rows[a];
        }
    }
}

/* Row i of out, which has `stride` columns, gets weights[i] times some columns of row i; or times
 * all of them, if there are `width`. */
HR_ROWS(pick_columns)(
    double *__restrict out, const void *data, const double *weights, const ptrdiff_t *columns,
    ptrdiff_t n_columns, ptrdiff_t n_rows, ptrdiff_t width, ptrdiff_t stride)
{
    const HR_STORED *__restrict rows = data;
    for (ptrdiff_t i = 0; i < n_rows; i++, out += stride, rows += width) {
        const double weight = weights[i];
        if (n_columns == width)
            for (ptrdiff_t a = 0; a < width; a++)
                out[a] = weight * rows[a];
        else
            for (ptrdiff_t a = 0; a < n_columns; a++)
                out[a] = weight * rows[columns[a]];
    }
}

#undef HR_ROWS
#undef HR_STORED
#undef HR_LOAD
