/* The inner loops, built for several sets of instructions, of which one is chosen at run time. */
#ifndef HAWKESREG_LOOPS_H
#define HAWKESREG_LOOPS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Decaying states are kept as a factor times values. Once the factor is below LEAST_FACTOR, it is
 * moved into the values, and those below LEAST_VALUE become zero. So no product of two states is
 * subnormal and slow. */
#define LEAST_FACTOR 1e-40
#define LEAST_VALUE 1e-60
/* Likewise in single precision. */
#define LEAST_SINGLE 1e-18f
/* add_outer reads two vectors at a time, which is at most this many numbers. */
#define PADDING 32

/* The main pass takes this many sources at a time. */
#define TILE 16
/* From TILE - w on, this is the unit vector w. */
static const double HR_UNITS[2 * TILE] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};

/* Some events, laid out for add_tile. Arrays with a row for each kernel have `capacity` columns. */
typedef struct {
    ptrdiff_t n_nodes, stride, capacity;
    /* In time order: the factor of the state at each event, and what rescaled it just before. */
    int32_t *nodes;
    double *factors, *rescales;
    /* What changes the tile: 2 i for a rescaling before event i, and 2 i + 1 for its jump. */
    int32_t *steps;
    double *versions;
    /* Target by target, from `first` on: the version that each event sees, and its factor. */
    int32_t *first, *seen;
    double *seen_with;
} Chunk;

/* The sandwich of exponentials takes STRIP sources at a time, with at most so many kernels. */
#define STRIP 8
#define MOST_KERNELS 8

/* Events and queries in time order. A step has a `place`: an event's node, or minus one less a
 * query's target. For each kernel it has a fade since the last event, and then an event's mark or
 * the query's weight. */
typedef struct {
    ptrdiff_t size, n_kernels;
    int32_t *places;
    double *numbers;
} Steps;

/* At a delay u into a row, a target's predictor is the sum over groups of its level times
 * exp(-decay * u). `levels` and `slopes` are by (group, target, row), `values` by (target, row), and
 * `bends` by (pair of groups, target, row). They integrate f, f' times one fade, and f'' times two.
 * The last two may be null. */
typedef struct {
    int code;
    ptrdiff_t n_groups, n_targets, n_rows;
    const double *decays, *levels;
    double *values, *slopes, *bends, *scratch;
} Integrand;

/* Of some relative changes: the greatest fall and rise, their sum, and that of their squares. */
typedef struct {
    double fall, rise, sum, squares;
} Changes;

/* Write base plus the sum of the lanes, for each of four vectors. */
#define HR_TOTALS(out, base, s0, s1, s2, s3) \
    do { \
        double totals[4] = {base, base, base, base}; \
        for (int lane = 0; lane < HR_LANES; lane++) { \
            totals[0] += HR_LANE(s0, lane), totals[1] += HR_LANE(s1, lane); \
            totals[2] += HR_LANE(s2, lane), totals[3] += HR_LANE(s3, lane); \
        } \
        memcpy(out, totals, sizeof totals); \
    } while (0)
/* See add_strip. With a constant K, the compiler keeps the states in registers. */
#define HR_STRIP(K) \
    for (int lane = 0; lane < STRIP; lane += HR_LANES) { \
        HR_VECTOR now[MOST_KERNELS * MOST_KERNELS], y[MOST_KERNELS]; \
        for (int a = 0; a < K * K; a++) \
            now[a] = HR_AT(states + a * STRIP + lane); \
        for (ptrdiff_t i = 0; i < steps->size; i++) { \
            const double *numbers = steps->numbers + 2 * K * i; \
            const ptrdiff_t place = steps->places[i]; \
            if (place >= 0) { \
                const double *jump = jumps + place * K * K * STRIP + lane; \
                for (int m = 0; m < K; m++) \
                    for (int k = 0; k < K; k++) \
                        now[m * K + k] = numbers[m] * now[m * K + k] \
                                         + numbers[K + m] * HR_AT(jump + (m * K + k) * STRIP); \
                continue; \
            } \
            for (int k = 0; k < K; k++) { \
                y[k] = HR_AT(constant + k * STRIP + lane); \
                for (int m = 0; m < K; m++) \
                    y[k] += numbers[m] * now[m * K + k]; \
            } \
            double *sum = sums + (-1 - place) * (K * (K + 1) / 2) * STRIP + lane; \
            for (int k = 0; k < K; k++) \
                for (int q = k; q < K; q++, sum += STRIP) \
                    *(HR_VECTOR *) sum += numbers[K] * y[k] * y[q]; \
        } \
        for (int a = 0; a < K * K; a++) \
            *(HR_VECTOR *) (states + a * STRIP + lane) = now[a]; \
    }
#define HR_AT(address) (*(const HR_VECTOR *) (address))
#if defined(__GNUC__)
#define HR_PREFETCH(address) __builtin_prefetch(address, 1)
/* The place may lie beyond the array, so its address is made as an integer. */
#define HR_FETCH(array, place) \
    __builtin_prefetch((void *) ((uintptr_t) (array) + sizeof *(array) * (place)))
#define HR_LANE(vector, lane) (vector)[lane]
#define HR_LANES_OF(n) double __attribute__((vector_size(8 * n), aligned(8), may_alias))
#define HR_SINGLES_OF(n) float __attribute__((vector_size(4 * n), aligned(4), may_alias))
typedef HR_LANES_OF(2) hr_two;
typedef HR_SINGLES_OF(4) hr_four_singles;
#define HR_SINGLES hr_four_singles
#define HR_WIDEN(address) ((hr_two){(address)[0], (address)[1]})
#define HR_VECTOR hr_two
#define HR_LANES 2
#else
#define HR_PREFETCH(address)
#define HR_FETCH(array, place)
#define HR_LANE(vector, lane) (vector)
#define HR_SINGLES float
#define HR_WIDEN(address) ((double) *(address))
#define HR_VECTOR double
#define HR_LANES 1
#endif
#define HR_OWN(name) name##_baseline
#define HR_LOOP(name) static inline void name##_baseline
#include "loop_bodies.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

typedef HR_LANES_OF(4) hr_four;
typedef HR_SINGLES_OF(8) hr_eight_singles;
#define HR_SINGLES hr_eight_singles
#define HR_WIDEN(address) ((hr_four) _mm256_cvtps_pd(_mm_loadu_ps(address)))
#define HR_TOTALS_OF_FOUR(out, base, s0, s1, s2, s3) \
    do { \
        const __m256d low = _mm256_hadd_pd(s0, s1), high = _mm256_hadd_pd(s2, s3); \
        const __m256d crossed = _mm256_permute2f128_pd(low, high, 0x21); \
        _mm256_storeu_pd(out, crossed + _mm256_blend_pd(low, high, 0xc) + (base)); \
    } while (0)
#define HR_TOTALS HR_TOTALS_OF_FOUR
#define HR_VECTOR hr_four
#define HR_LANES 4
#define HR_OWN(name) name##_avx2
#define HR_LOOP(name) static __attribute__((target("avx2,fma"), unused)) void name##_avx2
#include "loop_bodies.h"

typedef HR_LANES_OF(8) hr_eight;
typedef HR_SINGLES_OF(16) hr_sixteen_singles;
#define HR_SINGLES hr_sixteen_singles
#define HR_WIDEN(address) ((hr_eight) _mm512_cvtps_pd(_mm256_loadu_ps(address)))
#define HR_HALVED(s) (_mm512_castpd512_pd256(s) + _mm512_extractf64x4_pd(s, 1))
#define HR_TOTALS(out, base, s0, s1, s2, s3) \
    HR_TOTALS_OF_FOUR(out, base, HR_HALVED(s0), HR_HALVED(s1), HR_HALVED(s2), HR_HALVED(s3))
#define HR_VECTOR hr_eight
#define HR_LANES 8
#define HR_OWN(name) name##_avx512
#define HR_LOOP(name) \
    static __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"), unused)) void name##_avx512
#include "loop_bodies.h"

/* 0 for the baseline, 1 for AVX2 and 2 for AVX-512. HAWKESREG_SIMD can only lower it. */
static int hr_level;

__attribute__((constructor)) static void hr_choose_level(void)
{
    const char *most = getenv("HAWKESREG_SIMD");
    __builtin_cpu_init();
    hr_level = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (hr_level && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        hr_level = 2;
    if (most && !strcmp(most, "avx2") && hr_level == 2)
        hr_level = 1;
    if (most && !strcmp(most, "baseline"))
        hr_level = 0;
}
#define HR_CHOSEN(name) (hr_level == 2 ? name##_avx512 : hr_level ? name##_avx2 : name##_baseline)
#else
static const int hr_level = 0;
#define HR_CHOSEN(name) name##_baseline
#endif

#define add_scaled HR_CHOSEN(add_scaled)
#define add_powers HR_CHOSEN(add_powers)
#define add_products HR_CHOSEN(add_products)
#define fade_each HR_CHOSEN(fade_each)
#define scale_and_flush HR_CHOSEN(scale_and_flush)
#define invert_each HR_CHOSEN(invert_each)
#define measure_changes HR_CHOSEN(measure_changes)
#define narrow HR_CHOSEN(narrow)
#define add_outer HR_CHOSEN(add_outer)
#define add_tile HR_CHOSEN(add_tile)
#define add_strip HR_CHOSEN(add_strip)
#define add_bent_products HR_CHOSEN(add_bent_products)
#define integrate_strip HR_CHOSEN(integrate_strip)

/* These first say whether the rows are stored in single precision. */
#define HR_FOR(single, name) ((single) ? HR_CHOSEN(name##_single) : HR_CHOSEN(name##_double))
#define dot_rows(single, ...) HR_FOR(single, dot_rows)(__VA_ARGS__)
#define add_rows(single, ...) HR_FOR(single, add_rows)(__VA_ARGS__)
#define add_weighted_powers(single, ...) HR_FOR(single, add_weighted_powers)(__VA_ARGS__)
#define pick_columns(single, ...) HR_FOR(single, pick_columns)(__VA_ARGS__)

#endif
