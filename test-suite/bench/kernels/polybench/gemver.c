#include "twin.h"

KERNEL void gemver(long n, double alpha, double beta, double a[restrict n][n], const double *restrict u1,
                   const double *restrict v1, const double *restrict u2, const double *restrict v2,
                   double *restrict w, double *restrict x, const double *restrict y, const double *restrict z) {
#pragma omp parallel for reduction(+ : x[:n])
  for (long i = 0; i < n; i++)
    for (long j = 0; j < n; j++) {
      a[i][j] += u1[i] * v1[j] + u2[i] * v2[j];
      x[j] += beta * y[i] * a[i][j];
    }
  for (long i = 0; i < n; i++) x[i] += z[i];
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    double sum = 0;
    for (long j = 0; j < n; j++) sum += a[i][j] * x[j];
    w[i] += alpha * sum;
  }
}

void run(void) {
  long n = extent(2, 0);
  gemver(n, real(0), real(1), array(2), array(3), array(4), array(5), array(6), array(7), array(8), array(9), array(10));
  result_f64(array(2), n * n);
  result_f64(array(8), n);
  result_f64(array(7), n);
}
