#include "twin.h"

KERNEL void covariance(long n, long m, double data[restrict n][m], double *restrict mean, double c[restrict m][m]) {
  for (long j = 0; j < m; j++) mean[j] = 0;
  for (long k = 0; k < n; k++)
    for (long j = 0; j < m; j++) mean[j] += data[k][j] / n;
  for (long k = 0; k < n; k++)
    for (long j = 0; j < m; j++) data[k][j] -= mean[j];
#pragma omp parallel for schedule(dynamic, 8)
  for (long i = 0; i < m; i++) {
    for (long j = i; j < m; j++) c[i][j] = 0;
    for (long k = 0; k < n; k++)
      for (long j = i; j < m; j++) c[i][j] += data[k][i] * data[k][j];
    for (long j = i; j < m; j++) c[j][i] = c[i][j] /= n - 1;
  }
}

void run(void) {
  long m = extent(0, 1);
  void *c = allocate(m * m * sizeof(double));
  covariance(extent(0, 0), m, array(0), allocate(m * sizeof(double)), c);
  result_f64(c, m * m);
}
