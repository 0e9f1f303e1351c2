#include "twin.h"

KERNEL void normalise(long n, long m, float x[restrict n][m]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    float mean = 0, variance = 0;
    for (long j = 0; j < m; j++) mean += x[i][j];
    mean /= m;
    for (long j = 0; j < m; j++) variance += (x[i][j] - mean) * (x[i][j] - mean);
    float scale = 1 / sqrtf(variance / m + 1e-5f);
    for (long j = 0; j < m; j++) x[i][j] = (x[i][j] - mean) * scale;
  }
}

void run(void) {
  normalise(extent(0, 0), extent(0, 1), array(0));
  result_f32(array(0), extent(0, 0) * extent(0, 1));
}
