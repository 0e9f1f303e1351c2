#include "twin.h"

KERNEL void fdtd(long n, long m, long steps, double ex[restrict n][m], double ey[restrict n][m],
                 double hz[restrict n][m], const double *restrict source) {
  for (long t = 0; t < steps; t++) {
    for (long j = 0; j < m; j++) ey[0][j] = source[t];
#pragma omp parallel for
    for (long i = 0; i < n; i++) {
      if (i > 0)
        for (long j = 0; j < m; j++) ey[i][j] -= 0.5 * (hz[i][j] - hz[i - 1][j]);
      for (long j = 1; j < m; j++) ex[i][j] -= 0.5 * (hz[i][j] - hz[i][j - 1]);
    }
#pragma omp parallel for
    for (long i = 0; i < n - 1; i++)
      for (long j = 0; j < m - 1; j++) hz[i][j] -= 0.7 * (ex[i][j + 1] - ex[i][j] + ey[i + 1][j] - ey[i][j]);
  }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1);
  fdtd(n, m, extent(3, 0), array(0), array(1), array(2), array(3));
  for (int field = 0; field < 3; field++) result_f64(array(field), n * m);
}
