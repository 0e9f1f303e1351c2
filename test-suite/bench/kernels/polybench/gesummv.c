#include "twin.h"

KERNEL void gesummv(long n, double alpha, double beta, const double a[restrict n][n], const double b[restrict n][n],
                    const double *restrict x, double *restrict y) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double ax = 0, bx = 0;
    for (long j = 0; j < n; j++) {
      ax += a[i][j] * x[j];
      bx += b[i][j] * x[j];
    }
    y[i] = alpha * ax + beta * bx;
  }
}

void run(void) {
  long n = extent(2, 0);
  double *y = allocate(n * sizeof *y);
  gesummv(n, real(0), real(1), array(2), array(3), array(4), y);
  result_f64(y, n);
}
