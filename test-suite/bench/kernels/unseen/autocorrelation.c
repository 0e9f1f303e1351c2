#include "twin.h"

KERNEL void correlate(long n, long lags, const double *restrict x, double *restrict r) {
#pragma omp parallel for
  for (long k = 0; k < lags; k++) {
    double total = 0;
    for (long i = 0; i < n - k; i++) total += x[i] * x[i + k];
    r[k] = total;
  }
}

void run(void) {
  double *r = allocate(integer(1) * sizeof *r);
  correlate(extent(0, 0), integer(1), array(0), r);
  result_f64(r, integer(1));
}
