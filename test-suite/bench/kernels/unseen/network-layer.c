#include "twin.h"

KERNEL void layer(long o, long c, long h, long w, const float x[restrict c][h][w],
                  const float weight[restrict o][c][3][3], float y[restrict o][h - 2][w - 2]) {
#pragma omp parallel for
  for (long f = 0; f < o; f++)
    for (long i = 0; i < h - 2; i++) {
      memset(y[f][i], 0, sizeof y[f][i]);
      for (long l = 0; l < c; l++)
        for (long j = 0; j < w - 2; j++)
          for (long p = 0; p < 3; p++)
            for (long q = 0; q < 3; q++) y[f][i][j] += x[l][i + p][j + q] * weight[f][l][p][q];
      for (long j = 0; j < w - 2; j++) y[f][i][j] = MAX(y[f][i][j], 0);
    }
}

void run(void) {
  long o = extent(1, 0), h = extent(0, 1), w = extent(0, 2), count = o * (h - 2) * (w - 2);
  void *y = allocate(count * sizeof(float));
  layer(o, extent(0, 0), h, w, array(0), array(1), y);
  result_f32(y, count);
}
