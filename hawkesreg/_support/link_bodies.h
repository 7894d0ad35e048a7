/* The quadrature of a link, for STRIP rows at a time. loop_bodies.h includes this file. */

/* Replace each z by f(z), and write f' and f'', all times the weights, which repeat with `period`.
 * f is max(z, 0), log(1 + exp(z)) or exp(z), for the codes 0, 1 and 2. */
HR_LOOP(apply_link)(
    int code, double *__restrict z, double *__restrict slopes, double *__restrict bends,
    const double *__restrict weights, ptrdiff_t period, ptrdiff_t size)
{
    if (code == 0) {
        for (ptrdiff_t i = 0; i < size; i++)
            slopes[i] = z[i] > 0 ? 1.0 : 0.0, z[i] *= slopes[i], bends[i] = 0;
    } else if (code == 1) {
        for (ptrdiff_t i = 0; i < size; i++)
            slopes[i] = fabs(z[i]);
        HR_OWN(fade_each)(bends, slopes, 1.0, size);
        for (ptrdiff_t i = 0; i < size; i++) {
            /* With e = exp(-|z|), log(1 + e) is 2 atanh(t) for t = e / (2 + e), which is <= 1/3. */
            const double e = bends[i], both = 1 / ((1 + e) * (2 + e));
            const double t = e * (1 + e) * both, u = t * t, upper = (2 + e) * both;
            double series = 1.0 / 29;
            for (int k = 27; k > 0; k -= 2)
                series = 1.0 / k + u * series;
            const double sign = copysign(0.5, z[i]);
            slopes[i] = upper * ((0.5 + sign) + (0.5 - sign) * e);
            bends[i] = e * upper * upper;
            z[i] = (0.5 + sign) * z[i] + 2 * t * series;
        }
    } else {
        /* The cap keeps the sums finite, and far above any loss that a fit would accept. */
        for (ptrdiff_t i = 0; i < size; i++)
            slopes[i] = z[i] < 300 ? z[i] : 300;
        HR_OWN(fade_each)(z, slopes, -1.0, size);
        for (ptrdiff_t i = 0; i < size; i++)
            slopes[i] = bends[i] = z[i];
    }
    for (ptrdiff_t first = 0; first < size; first += period)
        for (ptrdiff_t i = 0; i < period; i++)
            z[first + i] *= weights[i], slopes[first + i] *= weights[i], bends[first + i] *= weights[i];
}

/* out = the sum over `count` of left times right. Each is STRIP numbers, at these strides. */
HR_LOOP(dot_strips)(
    double *__restrict out, const double *left, ptrdiff_t left_stride, const double *right,
    ptrdiff_t right_stride, ptrdiff_t count)
{
    HR_VECTOR sums[STRIP / HR_LANES] = {0};
    for (ptrdiff_t i = 0; i < count; i++)
        for (int v = 0; v < STRIP / HR_LANES; v++)
            sums[v] += HR_AT(left + i * left_stride + v * HR_LANES)
                       * HR_AT(right + i * right_stride + v * HR_LANES);
    for (int v = 0; v < STRIP / HR_LANES; v++)
        ((HR_VECTOR *) out)[v] = sums[v];
}

/* Integrate one strip, whose rows have `n_layers` points each; see `Integrand`. */
HR_LOOP(integrate_strip)(
    const Integrand *in, ptrdiff_t row, const double *delays, const double *weights,
    ptrdiff_t n_layers)
{
    static const double ones[STRIP] = {1, 1, 1, 1, 1, 1, 1, 1};
    const ptrdiff_t n = n_layers * STRIP, plane = in->n_targets * in->n_rows, G = in->n_groups;
    double *fades = in->scratch, *weighted = fades + G * n, *z = weighted + n;
    double *slopes = z + in->n_targets * n, *bends = slopes + in->n_targets * n;
    for (ptrdiff_t g = 0; g < G; g++)
        HR_OWN(fade_each)(fades + g * n, delays, in->decays[g], n);
    for (ptrdiff_t j = 0; j < in->n_targets; j++)
        for (ptrdiff_t i = 0; i < n; i += STRIP)
            HR_OWN(dot_strips)(z + j * n + i, in->levels + j * in->n_rows + row, plane, fades + i, n, G);
    HR_OWN(apply_link)(in->code, z, slopes, bends, weights, n, in->n_targets * n);
    for (ptrdiff_t j = 0; j < in->n_targets; j++) {
        const ptrdiff_t at = j * in->n_rows + row;
        HR_OWN(dot_strips)(in->values + at, z + j * n, STRIP, ones, 0, n_layers);
        for (ptrdiff_t g = 0; in->slopes && g < G; g++)
            HR_OWN(dot_strips)(
                in->slopes + g * plane + at, slopes + j * n, STRIP, fades + g * n, STRIP, n_layers);
        for (ptrdiff_t g = 0, pair = 0; in->bends && g < G; g++) {
            for (ptrdiff_t i = 0; i < n; i++)
                weighted[i] = bends[j * n + i] * fades[g * n + i];
            for (ptrdiff_t h = g; h < G; h++, pair++)
                HR_OWN(dot_strips)(
                    in->bends + pair * plane + at, weighted, STRIP, fades + h * n, STRIP, n_layers);
        }
    }
}

/* Add to the lower triangle of a target's Hessian in some `columns`: the sum over rows of x x',
 * times the `bends` of the two columns' `groups`. Those are at `places`, of shape (groups, groups). */
HR_LOOP(add_bent_products)(
    double *__restrict hessian, const ptrdiff_t *columns, ptrdiff_t n_columns,
    const ptrdiff_t *groups, const ptrdiff_t *places, ptrdiff_t n_groups, const double *x,
    ptrdiff_t stride, const double *bends, ptrdiff_t plane, ptrdiff_t n_rows)
{
    for (ptrdiff_t a = 0; a < n_columns;) {
        /* Two columns of one group share their weighted partners. */
        const ptrdiff_t group = groups[columns[a]];
        const int two = a + 1 < n_columns && groups[columns[a + 1]] == group;
        const double *upper = x + columns[a] * stride, *lower = x + columns[a + two] * stride;
        for (ptrdiff_t b = 0; b <= a + two; b += 4) {
            const double *partners[4], *weights[4];
            HR_VECTOR first[4] = {0}, second[4] = {0};
            for (int k = 0; k < 4; k++) {
                const ptrdiff_t column = columns[b + k < n_columns ? b + k : b];
                partners[k] = x + column * stride;
                weights[k] = bends + places[group * n_groups + groups[column]] * plane;
            }
            for (ptrdiff_t r = 0; r < n_rows; r += HR_LANES) {
                const HR_VECTOR u = HR_AT(upper + r), v = HR_AT(lower + r);
                for (int k = 0; k < 4; k++) {
                    const HR_VECTOR y = HR_AT(partners[k] + r) * HR_AT(weights[k] + r);
                    first[k] += u * y, second[k] += v * y;
                }
            }
            double sums[2][4];
            HR_TOTALS(sums[0], 0.0, first[0], first[1], first[2], first[3]);
            HR_TOTALS(sums[1], 0.0, second[0], second[1], second[2], second[3]);
            for (int i = 0; i <= two; i++)
                for (int k = 0; k < 4 && b + k <= a + i; k++)
                    hessian[(a + i) * n_columns + b + k] += sums[i][k];
        }
        a += 1 + two;
    }
}
