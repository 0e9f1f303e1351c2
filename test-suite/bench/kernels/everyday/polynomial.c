#include "twin.h"

KERNEL void evaluate(long n, long m, const double *restrict x, const double *restrict c, double *restrict out) {
#pragma omp parallel for simd
  for (long i = 0; i < n; i++) {
    double y = 0;
    for (long k = m - 1; k >= 0; k--) y = y * x[i] + c[k];
    out[i] = y;
  }
}

void run(void) {
  long n = extent(0, 0);
  double *out = allocate(n * sizeof *out);
  evaluate(n, extent(1, 0), array(0), array(1), out);
  result_f64(out, n);
}
