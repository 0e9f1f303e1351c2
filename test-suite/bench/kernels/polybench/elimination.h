// LU factorisation without pivoting, for the twins that need it.
#pragma once
#include "twin.h"

KERNEL void factorise(long n, double a[restrict n][n]) {
  for (long k = 0; k < n; k++)
#pragma omp parallel for
    for (long i = k + 1; i < n; i++) {
      a[i][k] /= a[k][k];
      double multiplier = a[i][k];
#pragma omp simd
      for (long j = k + 1; j < n; j++) a[i][j] -= multiplier * a[k][j];
    }
}
