#include "twin.h"

// Each sweep follows two rows behind the one before, so the rows of a wave are independent.
KERNEL void relax(long n, long m, long sweeps, double u[restrict n][m]) {
#pragma omp parallel
  for (long wave = 1; wave < n + 2 * sweeps; wave++)
#pragma omp for
    for (long t = 0; t < sweeps; t++) {
      long i = wave - 2 * t;
      if (i < 1 || i >= n - 1) continue;
      double left = u[i][0];
      for (long j = 1; j < m - 1; j++) u[i][j] = left = 0.25 * (u[i + 1][j] + u[i][j + 1] + u[i - 1][j] + left);
    }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1);
  relax(n, m, integer(1), array(0));
  result_f64(array(0), n * m);
}
