#include "twin.h"

// Column by column, so that the rows below the diagonal are independent dot products.
KERNEL void cholesky(long n, double a[restrict n][n]) {
  for (long j = 0; j < n; j++) {
    double square = a[j][j];
    for (long k = 0; k < j; k++) square -= a[j][k] * a[j][k];
    a[j][j] = sqrt(square);
    for (long k = j + 1; k < n; k++) a[j][k] = 0;
#pragma omp parallel for
    for (long i = j + 1; i < n; i++) {
      double sum = 0;
      for (long k = 0; k < j; k++) sum += a[i][k] * a[j][k];
      a[i][j] = (a[i][j] - sum) / a[j][j];
    }
  }
}

void run(void) {
  long n = extent(0, 0);
  cholesky(n, array(0));
  result_f64(array(0), n * n);
}
