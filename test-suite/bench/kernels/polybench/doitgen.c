#include "twin.h"

KERNEL void doitgen(long fibres, long n, double a[restrict fibres][n], const double c[restrict n][n]) {
#pragma omp parallel for
  for (long f = 0; f < fibres; f++) {
    double sum[n];
    for (long p = 0; p < n; p++) sum[p] = 0;
    for (long s = 0; s < n; s++)
      for (long p = 0; p < n; p++) sum[p] += a[f][s] * c[s][p];
    for (long p = 0; p < n; p++) a[f][p] = sum[p];
  }
}

void run(void) {
  long fibres = extent(0, 0) * extent(0, 1), n = extent(0, 2);
  doitgen(fibres, n, array(0), array(1));
  result_f64(array(0), fibres * n);
}
