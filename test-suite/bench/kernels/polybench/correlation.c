#include "twin.h"

KERNEL void correlation(long n, long m, double data[restrict n][m], double *restrict mean, double *restrict scale,
                        double c[restrict m][m]) {
  for (long j = 0; j < m; j++) mean[j] = scale[j] = 0;
  for (long k = 0; k < n; k++)
    for (long j = 0; j < m; j++) mean[j] += data[k][j] / n;
  for (long k = 0; k < n; k++)
    for (long j = 0; j < m; j++) scale[j] += (data[k][j] - mean[j]) * (data[k][j] - mean[j]);
  for (long j = 0; j < m; j++) {
    double deviation = sqrt(scale[j] / n);
    scale[j] = 1 / (sqrt(n) * (deviation <= 0.1 ? 1 : deviation));
  }
  for (long k = 0; k < n; k++)
    for (long j = 0; j < m; j++) data[k][j] = (data[k][j] - mean[j]) * scale[j];
#pragma omp parallel for schedule(dynamic, 8)
  for (long i = 0; i < m; i++) {
    c[i][i] = 1;
    for (long j = i + 1; j < m; j++) c[i][j] = 0;
    for (long k = 0; k < n; k++)
      for (long j = i + 1; j < m; j++) c[i][j] += data[k][i] * data[k][j];
    for (long j = i + 1; j < m; j++) c[j][i] = c[i][j];
  }
}

void run(void) {
  long m = extent(0, 1);
  void *c = allocate(m * m * sizeof(double));
  correlation(extent(0, 0), m, array(0), allocate(m * sizeof(double)), allocate(m * sizeof(double)), c);
  result_f64(c, m * m);
}
