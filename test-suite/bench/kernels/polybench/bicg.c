#include "twin.h"

KERNEL void bicg(long n, long m, const double a[restrict n][m], const double *restrict p, const double *restrict r,
                 double *restrict s, double *restrict q) {
  for (long j = 0; j < m; j++) s[j] = 0;
#pragma omp parallel for reduction(+ : s[:m])
  for (long i = 0; i < n; i++) {
    double sum = 0;
    for (long j = 0; j < m; j++) {
      s[j] += r[i] * a[i][j];
      sum += a[i][j] * p[j];
    }
    q[i] = sum;
  }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1);
  double *s = allocate(m * sizeof *s), *q = allocate(n * sizeof *q);
  bicg(n, m, array(0), array(1), array(2), s, q);
  result_f64(s, m);
  result_f64(q, n);
}
