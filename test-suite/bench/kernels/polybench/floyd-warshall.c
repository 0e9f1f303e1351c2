#include "twin.h"

// With no negative cycle, step k leaves row k and column k as they are, so it can work in place.
KERNEL void floyd_warshall(long n, int32_t d[restrict n][n]) {
  for (long k = 0; k < n; k++)
#pragma omp parallel for
    for (long i = 0; i < n; i++) {
      if (i == k) continue;
      int32_t to_k = d[i][k];
#pragma omp simd
      for (long j = 0; j < n; j++) d[i][j] = MIN(d[i][j], to_k + d[k][j]);
    }
}

void run(void) {
  long n = extent(0, 0);
  floyd_warshall(n, array(0));
  result_i32(array(0), n * n);
}
