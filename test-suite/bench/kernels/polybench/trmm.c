#include "twin.h"

// A separate result makes the rows independent.
KERNEL void trmm(long m, long n, double alpha, const double a[restrict m][m], const double b[restrict m][n],
                 double c[restrict m][n]) {
#pragma omp parallel for schedule(dynamic, 8)
  for (long i = 0; i < m; i++) {
    for (long j = 0; j < n; j++) c[i][j] = alpha * b[i][j];
    for (long k = i + 1; k < m; k++)
      for (long j = 0; j < n; j++) c[i][j] += alpha * a[k][i] * b[k][j];
  }
}

void run(void) {
  long m = extent(2, 0), n = extent(2, 1);
  void *c = allocate(m * n * sizeof(double));
  trmm(m, n, real(0), array(1), array(2), c);
  result_f64(c, m * n);
}
