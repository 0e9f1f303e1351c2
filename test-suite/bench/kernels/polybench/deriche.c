#include "twin.h"

enum { STRIP = 1024 };

struct Filter { float a1, a2, a3, a4, b1, b2; };

KERNEL void along_rows(long w, long h, struct Filter f, const float x[restrict w][h], float y[restrict w][h]) {
#pragma omp parallel for
  for (long i = 0; i < w; i++) {
    float x1 = 0, x2 = 0, y1 = 0, y2 = 0;
    for (long j = 0; j < h; j++) {
      float next = f.a1 * x[i][j] + f.a2 * x1 + f.b2 * y2 + f.b1 * y1;
      x1 = x[i][j], y2 = y1, y1 = next;
      y[i][j] = next;
    }
    x1 = y1 = y2 = 0;
    for (long j = h - 1; j >= 0; j--) {
      float next = f.a3 * x1 + f.a4 * x2 + f.b2 * y2 + f.b1 * y1;
      x2 = x1, x1 = x[i][j], y2 = y1, y1 = next;
      y[i][j] += next;
    }
  }
}

// A strip of columns advances together, so that memory is read along rows.
KERNEL void along_columns(long w, long h, struct Filter f, const float x[restrict w][h], float y[restrict w][h]) {
#pragma omp parallel for
  for (long first = 0; first < h; first += STRIP) {
    long width = MIN(STRIP, h - first);
    float x1[STRIP] = {0}, x2[STRIP] = {0}, y1[STRIP] = {0}, y2[STRIP] = {0};
    for (long i = 0; i < w; i++)
      for (long j = 0; j < width; j++) {
        float next = f.a1 * x[i][first + j] + f.a2 * x1[j] + f.b2 * y2[j] + f.b1 * y1[j];
        x1[j] = x[i][first + j], y2[j] = y1[j], y1[j] = next;
        y[i][first + j] = next;
      }
    for (long j = 0; j < width; j++) x1[j] = y1[j] = y2[j] = 0;
    for (long i = w - 1; i >= 0; i--)
      for (long j = 0; j < width; j++) {
        float next = f.a3 * x1[j] + f.a4 * x2[j] + f.b2 * y2[j] + f.b1 * y1[j];
        x2[j] = x1[j], x1[j] = x[i][first + j], y2[j] = y1[j], y1[j] = next;
        y[i][first + j] += next;
      }
  }
}

void run(void) {
  long w = extent(1, 0), h = extent(1, 1);
  float alpha = real(0), decay = expf(-alpha);
  float k = (1 - decay) * (1 - decay) / (1 + 2 * alpha * decay - expf(2 * alpha));
  struct Filter f = {k, k * decay * (alpha - 1), k * decay * (alpha + 1), -k * decay * decay, exp2f(-alpha), -decay * decay};
  void *between = allocate(w * h * sizeof(float));
  along_rows(w, h, f, array(1), between);
  along_columns(w, h, f, between, array(1));
  result_f32(array(1), w * h);
}
