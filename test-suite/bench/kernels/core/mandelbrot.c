#include "twin.h"

KERNEL void mandelbrot(long height, long width, long limit, long times[restrict height][width]) {
#pragma omp parallel for schedule(dynamic)
  for (long i = 0; i < height; i++)
    for (long j = 0; j < width; j++) {
      double re = -2 + 3 * (j + 0.5) / width, im = -1 + 2 * (i + 0.5) / height, x = 0, y = 0;
      long count = 0;
      for (; count < limit && x * x + y * y <= 4; count++) {
        double next_x = x * x - y * y + re;
        y = 2 * x * y + im;
        x = next_x;
      }
      times[i][j] = count;
    }
}

void run(void) {
  long height = integer(0), width = integer(1);
  void *times = allocate(height * width * sizeof(long));
  mandelbrot(height, width, integer(2), times);
  result_i64(times, height * width);
}
