#include "twin.h"

KERNEL void filter(long n, long m, long k, const float image[restrict n][m], const float weight[restrict k][k],
                   float out[restrict n - k + 1][m - k + 1]) {
#pragma omp parallel for
  for (long i = 0; i < n - k + 1; i++) {
    for (long j = 0; j < m - k + 1; j++) out[i][j] = 0;
    for (long p = 0; p < k; p++)
      for (long q = 0; q < k; q++)
        for (long j = 0; j < m - k + 1; j++) out[i][j] += image[i + p][j + q] * weight[p][q];
  }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1), k = extent(1, 0), count = (n - k + 1) * (m - k + 1);
  void *out = allocate(count * sizeof(float));
  filter(n, m, k, array(0), array(1), out);
  result_f32(out, count);
}
