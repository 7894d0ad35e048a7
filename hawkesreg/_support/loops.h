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

#if defined(__GNUC__)
#define HR_PREFETCH(address) __builtin_prefetch(address, 1)
#define HR_LANES_OF(n) double __attribute__((vector_size(8 * n), aligned(8), may_alias))
typedef HR_LANES_OF(2) hr_two;
#define HR_VECTOR hr_two
#define HR_LANES 2
#else
#define HR_PREFETCH(address)
#define HR_VECTOR double
#define HR_LANES 1
#endif
#define HR_LOOP(name) static inline void name##_baseline
#include "loop_bodies.h"

#if defined(__x86_64__) && defined(__GNUC__)
typedef HR_LANES_OF(4) hr_four;
#define HR_VECTOR hr_four
#define HR_LANES 4
#define HR_LOOP(name) static __attribute__((target("avx2,fma"), unused)) void name##_avx2
#include "loop_bodies.h"

typedef HR_LANES_OF(8) hr_eight;
#define HR_VECTOR hr_eight
#define HR_LANES 8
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
#define add_tile HR_CHOSEN(add_tile)

#endif
