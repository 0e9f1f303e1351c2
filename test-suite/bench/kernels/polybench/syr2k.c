#include "twin.h"

KERNEL void syr2k(long n, long m, double alpha, double beta, double c[restrict n][n], const double a[restrict n][m],
                  const double b[restrict n][m]) {
#pragma omp parallel for schedule(dynamic, 8)
  for (long i = 0; i < n; i++)
    for (long j = 0; j <= i; j++) {
      double sum = 0;
      for (long k = 0; k < m; k++) sum += a[i][k] * b[j][k] + b[i][k] * a[j][k];
      c[i][j] = alpha * sum + beta * c[i][j];
    }
}

void run(void) {
  long n = extent(3, 0);
  syr2k(n, extent(3, 1), real(0), real(1), array(2), array(3), array(4));
  result_f64(array(2), n * n);
}
