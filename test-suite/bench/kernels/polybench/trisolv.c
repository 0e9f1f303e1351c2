#include "twin.h"

KERNEL void trisolv(long n, const double l[restrict n][n], double *restrict x) {
  for (long i = 0; i < n; i++) {
    double known = 0;
    for (long j = 0; j < i; j++) known += l[i][j] * x[j];
    x[i] = (x[i] - known) / l[i][i];
  }
}

void run(void) {
  trisolv(extent(0, 0), array(0), array(1));
  result_f64(array(1), extent(0, 0));
}
