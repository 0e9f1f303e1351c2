#include "twin.h"

KERNEL void symm(long m, long n, double alpha, double beta, double c[restrict m][n], const double a[restrict m][m],
                 const double b[restrict m][n]) {
#pragma omp parallel for
  for (long i = 0; i < m; i++) {
    for (long j = 0; j < n; j++) c[i][j] *= beta;
    // Polly 22 computes a wrong result if this is split into a loop for each triangle.
    for (long k = 0; k < m; k++) {
      double factor = alpha * (k < i ? a[i][k] : a[k][i]);
      for (long j = 0; j < n; j++) c[i][j] += factor * b[k][j];
    }
  }
}

void run(void) {
  long m = extent(2, 0), n = extent(2, 1);
  symm(m, n, real(0), real(1), array(2), array(3), array(4));
  result_f64(array(2), m * n);
}
