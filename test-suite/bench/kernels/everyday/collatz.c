#include "twin.h"

KERNEL long longest(long n) {
  long most = 0;
#pragma omp parallel for reduction(max : most) schedule(dynamic, 1024)
  for (long start = 1; start < n; start++) {
    long steps = 0;
    for (unsigned long x = start; x != 1; steps++) x = x % 2 == 0 ? x / 2 : 3 * x + 1;
    most = MAX(most, steps);
  }
  return most;
}

void run(void) { result_integer(longest(integer(0))); }
