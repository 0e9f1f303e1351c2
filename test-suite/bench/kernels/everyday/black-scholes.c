#include "twin.h"

static const double rate = 0.02, volatility = 0.3;

static inline double normal(double x) {
  double t = 1 / (1 + 0.2316419 * fabs(x));
  double series = t * (0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
  double tail = exp(-0.5 * x * x) / sqrt(2 * M_PI) * series;
  return x < 0 ? tail : 1 - tail;
}

KERNEL void price(long n, const double *restrict spots, const double *restrict strikes, const double *restrict times,
                  double *restrict call) {
#pragma omp parallel for simd
  for (long i = 0; i < n; i++) {
    double spot = spots[i] + 0.5, strike = strikes[i] + 0.5, years = times[i] + 0.25, spread = volatility * sqrt(years);
    double d = (log(spot / strike) + (rate + 0.5 * volatility * volatility) * years) / spread;
    call[i] = spot * normal(d) - strike * exp(-rate * years) * normal(d - spread);
  }
}

void run(void) {
  long n = extent(0, 0);
  double *call = allocate(n * sizeof *call);
  price(n, array(0), array(1), array(2), call);
  result_f64(call, n);
}
