#include "twin.h"

// Works on the transpose, where a column is contiguous.
KERNEL void gramschmidt(long m, long n, double a[restrict m][n], double q[restrict n][m], double r[restrict n][n]) {
  for (long i = 0; i < m; i++)
    for (long j = 0; j < n; j++) q[j][i] = a[i][j];
  for (long k = 0; k < n; k++) {
    double square = 0;
    for (long i = 0; i < m; i++) square += q[k][i] * q[k][i];
    for (long j = 0; j < k; j++) r[k][j] = 0;
    r[k][k] = sqrt(square);
    for (long i = 0; i < m; i++) q[k][i] /= r[k][k];
#pragma omp parallel for
    for (long j = k + 1; j < n; j++) {
      double shadow = 0;
      for (long i = 0; i < m; i++) shadow += q[k][i] * q[j][i];
      for (long i = 0; i < m; i++) q[j][i] -= shadow * q[k][i];
      r[k][j] = shadow;
    }
  }
  for (long i = 0; i < m; i++)
    for (long j = 0; j < n; j++) a[i][j] = q[j][i];
}

void run(void) {
  long m = extent(0, 0), n = extent(0, 1);
  void *r = allocate(n * n * sizeof(double));
  gramschmidt(m, n, array(0), allocate(m * n * sizeof(double)), r);
  result_f64(array(0), m * n);
  result_f64(r, n * n);
}
