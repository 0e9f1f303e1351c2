#include "twin.h"

// A step is too short to share between threads.
KERNEL void advance(long s, const double move[restrict s][s], const double *restrict seen, double *restrict best) {
  double next[s];
  for (long j = 0; j < s; j++) next[j] = best[0] + move[0][j];
  for (long i = 1; i < s; i++)
    for (long j = 0; j < s; j++) next[j] = MAX(next[j], best[i] + move[i][j]);
  for (long j = 0; j < s; j++) best[j] = seen[j] + next[j];
}

void run(void) {
  long s = extent(0, 0);
  double *seen = array(1), *best = memcpy(allocate(s * sizeof *best), seen, s * sizeof *best);
  for (long k = 1; k < extent(1, 0); k++) advance(s, array(0), seen + k * s, best);
  result_f64(best, s);
}
