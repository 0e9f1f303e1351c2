#include "twin.h"

KERNEL long hits(long n) {
  long count = 0;
#pragma omp parallel for reduction(+ : count)
  for (long i = 0; i < n; i++) {
    uint64_t bits = i;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    bits ^= bits >> 31;
    double x = (bits >> 40) / 16777216.0, y = (bits & 0xffffff) / 16777216.0;
    count += x * x + y * y < 1;
  }
  return count;
}

void run(void) { result_integer(hits(integer(0))); }
