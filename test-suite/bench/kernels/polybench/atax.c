#include "twin.h"

KERNEL void atax(long m, long n, const double a[restrict m][n], const double *restrict x, double *restrict y) {
  for (long j = 0; j < n; j++) y[j] = 0;
#pragma omp parallel for reduction(+ : y[:n])
  for (long i = 0; i < m; i++) {
    double sum = 0;
    for (long j = 0; j < n; j++) sum += a[i][j] * x[j];
    for (long j = 0; j < n; j++) y[j] += a[i][j] * sum;
  }
}

void run(void) {
  long n = extent(0, 1);
  double *y = allocate(n * sizeof *y);
  atax(extent(0, 0), n, array(0), array(1), y);
  result_f64(y, n);
}
