#include "twin.h"

#define CLAMPED(i, n) MIN(MAX(i, 0), n - 1)

static inline float mean(long n, long m, const float x[n][m], long i, long j, int is_edge) {
  float total = 0;
  for (long p = -2; p <= 2; p++)
    for (long q = -2; q <= 2; q++) total += x[CLAMPED(i + p, n)][is_edge ? CLAMPED(j + q, m) : j + q];
  return total / 25;
}

KERNEL void blur(long n, long m, const float x[restrict n][m], float y[restrict n][m]) {
#pragma omp parallel for
  for (long i = 0; i < n; i++) {
    for (long j = 0; j < 2; j++) y[i][j] = mean(n, m, x, i, j, 1);
    for (long j = 2; j < m - 2; j++) y[i][j] = mean(n, m, x, i, j, 0);
    for (long j = m - 2; j < m; j++) y[i][j] = mean(n, m, x, i, j, 1);
  }
}

void run(void) {
  long n = extent(0, 0), m = extent(0, 1);
  void *y = allocate(n * m * sizeof(float));
  blur(n, m, array(0), y);
  result_f32(y, n * m);
}
