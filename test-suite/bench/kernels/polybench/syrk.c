#include "twin.h"

KERNEL void syrk(long n, long m, double alpha, double beta, double c[restrict n][n], const double a[restrict n][m]) {
#pragma omp parallel for schedule(dynamic, 8)
  for (long i = 0; i < n; i++)
    for (long j = 0; j <= i; j++) {
      double sum = 0;
      for (long k = 0; k < m; k++) sum += a[i][k] * a[j][k];
      c[i][j] = alpha * sum + beta * c[i][j];
    }
}

void run(void) {
  long n = extent(3, 0);
  syrk(n, extent(3, 1), real(0), real(1), array(2), array(3));
  result_f64(array(2), n * n);
}
