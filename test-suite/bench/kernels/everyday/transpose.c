#include "twin.h"

enum { BLOCK = 32 };

KERNEL void transpose(long n, long m, const double a[restrict n][m], double out[restrict m][n]) {
#pragma omp parallel for
  for (long top = 0; top < m; top += BLOCK)
    for (long left = 0; left < n; left += BLOCK)
      for (long i = top; i < MIN(top + BLOCK, m); i++)
        for (long j = left; j < MIN(left + BLOCK, n); j++) out[i][j] = 2 * a[j][i];
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1);
  void *out = allocate(n * m * sizeof(double));
  transpose(n, m, array(0), out);
  result_f64(out, n * m);
}
