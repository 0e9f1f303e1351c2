#include "twin.h"

KERNEL void factor(long n, double a[restrict n][n]) {
#pragma omp parallel
  for (long k = 0; k < n; k++)
#pragma omp for
    for (long i = k + 1; i < n; i++) {
      double multiplier = a[i][k] /= a[k][k];
#pragma omp simd
      for (long j = k + 1; j < n; j++) a[i][j] -= multiplier * a[k][j];
    }
}

void run(void) {
  long n = extent(0, 0);
  factor(n, array(0));
  result_f64(array(0), n * n);
}
