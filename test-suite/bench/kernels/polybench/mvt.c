#include "twin.h"

KERNEL void mvt(long n, const double a[restrict n][n], double *restrict x1, double *restrict x2,
                const double *restrict y1, const double *restrict y2) {
#pragma omp parallel for reduction(+ : x2[:n])
  for (long i = 0; i < n; i++) {
    double sum = 0;
    for (long j = 0; j < n; j++) {
      sum += a[i][j] * y1[j];
      x2[j] += a[i][j] * y2[i];
    }
    x1[i] += sum;
  }
}

void run(void) {
  long n = extent(0, 0);
  mvt(n, array(0), array(1), array(2), array(3), array(4));
  result_f64(array(1), n);
  result_f64(array(2), n);
}
