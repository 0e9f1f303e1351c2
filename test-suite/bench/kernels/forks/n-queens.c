#include "twin.h"

enum { TASK_ROWS = 2 };

static long placements(long n, long row, long columns, long rising, long falling) {
  if (row == n) return 1;
  long count = 0;
  for (long c = 0; c < n; c++) {
    long queen = 1L << c;
    if (!((columns | rising | falling) & queen))
      count += placements(n, row + 1, columns | queen, (rising | queen) << 1, (falling | queen) >> 1);
  }
  return count;
}

static long placements_in_tasks(long n, long row, long columns, long rising, long falling) {
  if (!TASKS || row == TASK_ROWS || row == n) return placements(n, row, columns, rising, falling);
  long count = 0;
  for (long c = 0; c < n; c++) {
    long queen = 1L << c;
    if ((columns | rising | falling) & queen) continue;
#pragma omp task shared(count)
    {
      long found = placements_in_tasks(n, row + 1, columns | queen, (rising | queen) << 1, (falling | queen) >> 1);
#pragma omp atomic
      count += found;
    }
  }
#pragma omp taskwait
  return count;
}

void run(void) {
#pragma omp parallel
#pragma omp single
  result_integer(placements_in_tasks(integer(0), 0, 0, 0, 0));
}
