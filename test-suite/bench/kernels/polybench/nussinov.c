#include "twin.h"

// Each split point k is offered to the rest of its row as soon as pairs[i][k] is final, so all reads run along rows.
KERNEL void nussinov(long n, const uint8_t *restrict base, int32_t pairs[restrict n][n]) {
  for (long i = n - 1; i >= 0; i--) {
    for (long j = 0; j <= i; j++) pairs[i][j] = 0;
    for (long j = i + 1; j < n; j++) pairs[i][j] = pairs[i + 1][j - 1] + (i < j - 1 && base[i] + base[j] == 3);
    for (long k = i; k < n - 1; k++) {
      int32_t before = pairs[i][k];
#pragma omp simd
      for (long j = k + 1; j < n; j++) pairs[i][j] = MAX(pairs[i][j], before + pairs[k + 1][j]);
    }
  }
}

void run(void) {
  long n = extent(0, 0);
  void *pairs = allocate(n * n * sizeof(int32_t));
  nussinov(n, array(0), pairs);
  result_i32(pairs, n * n);
}
