#include "twin.h"

KERNEL void offer(long weight, long worth, long capacity, const long *restrict best, long *restrict next) {
  memcpy(next, best, MIN(weight, capacity + 1) * sizeof *best);
#pragma omp parallel for
  for (long room = weight; room <= capacity; room++) next[room] = MAX(best[room], worth + best[room - weight]);
}

void run(void) {
  const long n = extent(0, 0), *weight = array(0), *worth = array(1), capacity = integer(2);
  long bytes = (capacity + 1) * sizeof(long), *rows[2] = {memset(allocate(bytes), 0, bytes), allocate(bytes)};
  for (long i = 0; i < n; i++) offer(weight[i], worth[i], capacity, rows[i % 2], rows[1 - i % 2]);
  result_integer(rows[n % 2][capacity]);
}
