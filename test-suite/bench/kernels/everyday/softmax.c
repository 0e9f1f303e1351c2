#include "twin.h"

KERNEL void softmax(long n, long m, float x[restrict n][m]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    float top = x[i][0], total = 0;
    for (long j = 0; j < m; j++) top = MAX(top, x[i][j]);
    for (long j = 0; j < m; j++) total += x[i][j] = expf(x[i][j] - top);
    for (long j = 0; j < m; j++) x[i][j] /= total;
  }
}

void run(void) {
  softmax(extent(0, 0), extent(0, 1), array(0));
  result_f32(array(0), extent(0, 0) * extent(0, 1));
}
