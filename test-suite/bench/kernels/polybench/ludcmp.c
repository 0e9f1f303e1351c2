#include "elimination.h"

KERNEL void substitute(long n, const double f[restrict n][n], double *restrict x) {
  for (long i = 0; i < n; i++) {
    double known = 0;
    for (long j = 0; j < i; j++) known += f[i][j] * x[j];
    x[i] -= known;
  }
  for (long i = n - 1; i >= 0; i--) {
    double known = 0;
    for (long j = i + 1; j < n; j++) known += f[i][j] * x[j];
    x[i] = (x[i] - known) / f[i][i];
  }
}

void run(void) {
  long n = extent(0, 0);
  factorise(n, array(0));
  substitute(n, array(0), array(1));
  result_f64(array(1), n);
}
