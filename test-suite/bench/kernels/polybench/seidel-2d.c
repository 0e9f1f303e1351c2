#include "twin.h"

// Each sweep follows two rows behind the one before, so the rows of a wave are independent.
KERNEL void seidel(long n, long sweeps, double u[restrict n][n]) {
  for (long wave = 1; wave < n + 2 * sweeps; wave++)
#pragma omp parallel for
    for (long t = 0; t < sweeps; t++) {
      long i = wave - 2 * t;
      if (i < 1 || i >= n - 1) continue;
      for (long j = 1; j < n - 1; j++)
        u[i][j] = (u[i - 1][j - 1] + u[i - 1][j] + u[i - 1][j + 1] + u[i][j] + u[i][j + 1] + u[i + 1][j - 1] +
                   u[i + 1][j] + u[i + 1][j + 1] + u[i][j - 1]) / 9;
    }
}

void run(void) {
  long n = extent(0, 0);
  seidel(n, integer(1), array(0));
  result_f64(array(0), n * n);
}
