// The dense product that several twins share, in the loop order that streams rows.
#pragma once
#include "twin.h"

// c += alpha a b
KERNEL void add_product(long n, long m, long p, double alpha, const double a[restrict n][m],
                        const double b[restrict m][p], double c[restrict n][p]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++)
    for (long k = 0; k < m; k++)
      for (long j = 0; j < p; j++) c[i][j] += alpha * a[i][k] * b[k][j];
}

static inline void *zeros(long count) { return memset(allocate(count * sizeof(double)), 0, count * sizeof(double)); }

static inline void *scaled(long count, double factor, double *values) {
  for (long k = 0; k < count; k++) values[k] *= factor;
  return values;
}
