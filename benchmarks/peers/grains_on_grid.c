/* Forward Euler for grains on a periodic grid of n × n unit cells, with a width of 4 and
   M = σ = 1. Each grain is dense within its own bounding box, so every loop is vectorised. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { MARGIN = 3 }; /* cells around those above the cut; the arrays have a rim of zeros beyond */

typedef struct { int64_t x, y, w, h; double *now, *next; int64_t grain; } Box;
#define AT(box, i, j) ((j + 1) * ((box).w + 2) + i + 1)
#define ROW (2 * n + 24) /* not a power of two, whose rows would share their places in the cache */

static Box box_around(int64_t n, int64_t left, int64_t right, int64_t low, int64_t high)
{
  Box b = {(left - MARGIN + 2 * n) % n, (low - MARGIN + 2 * n) % n, right - left + 1 + 2 * MARGIN,
           high - low + 1 + 2 * MARGIN};
  b.now = calloc((b.w + 2) * (b.h + 2), sizeof(double));
  b.next = calloc((b.w + 2) * (b.h + 2), sizeof(double));
  return b;
}

static Box refitted(int64_t n, Box old, double cut)
{
  int64_t left = old.w, right = -1, low = old.h, high = -1;
  for (int64_t j = 0; j < old.h; ++j)
    for (int64_t i = 0; i < old.w; ++i)
      if (old.now[AT(old, i, j)] > cut) {
        left = i < left ? i : left, right = i > right ? i : right;
        low = j < low ? j : low, high = j;
      }
  Box b = {0};
  if (right >= 0)
    b = box_around(n, old.x + left, old.x + right, old.y + low, old.y + high);
  for (int64_t j = 0, y = low - MARGIN; j < b.h; ++j, ++y)
    for (int64_t i = 0, x = left - MARGIN; i < b.w; ++i, ++x)
      if (x >= 0 && x < old.w && y >= 0 && y < old.h)
        b.now[AT(b, i, j)] = old.now[AT(old, x, y)];
  b.grain = old.grain;
  free(old.now), free(old.next);
  return b;
}

/* `sums` has Σ η² in rows of over 2n, so that a box never wraps within a row. `fresh` gets the next. */
static void step(int64_t n, int64_t count, Box *boxes, double tau, double *sums, double *fresh)
{
  int64_t beyond = 0;
  for (Box *b = boxes; b < boxes + count; ++b) {
    int64_t w = b->w, stride = w + 2;
    beyond = b->x + w - n > beyond ? b->x + w - n : beyond;
    for (int64_t j = 0, y = b->y; j < b->h; ++j, y = y + 1 == n ? 0 : y + 1) {
      const double *u = b->now + AT(*b, 0, j), *s = sums + ROW * y + b->x;
      double *to = b->next + AT(*b, 0, j), *total = fresh + ROW * y + b->x;
#pragma omp simd
      for (int64_t i = 0; i < w; ++i) {
        double around = u[i - 1] + u[i + 1] + u[i - stride] + u[i + stride] - 4 * u[i];
        double value = u[i] + tau * (around + u[i] * (0.5 + u[i] * u[i] - 1.5 * s[i]));
        to[i] = value, total[i] += value * value;
      }
    }
    double *last = b->now;
    b->now = b->next, b->next = last;
  }
  beyond = beyond + MARGIN < n ? beyond + MARGIN : n;
  for (int64_t y = 0; y < n; ++y) {
    double *row = fresh + ROW * y;
    for (int64_t i = 0; i < beyond; ++i)
      row[n + i] = row[i] += row[n + i];
    memset(sums + ROW * y, 0, (n + beyond) * sizeof *sums);
  }
}

static void recount(int64_t n, int64_t count, Box *boxes, double *sums, double *fresh)
{
  memset(sums, 0, ROW * n * sizeof *sums), memset(fresh, 0, ROW * n * sizeof *sums);
  step(n, count, boxes, 0, fresh, sums);
}

static int by_height(const void *a, const void *b)
{
  return (int)(((const Box *)a)->y - ((const Box *)b)->y);
}

/* The entries of grain g are starts[g]:starts[g + 1], at places that do not wrap. `numbers` has
   τ and the cut. The boxes are fitted anew after `every` steps. */
void run(int64_t n, int64_t count, const int64_t *starts, const int64_t *xs, const int64_t *ys,
         const double *values, const double *numbers, int64_t steps, int64_t every, double *sizes)
{
  Box *boxes = malloc(count * sizeof *boxes);
  double *work = malloc(2 * ROW * n * sizeof *work), *sums = work, *fresh = work + ROW * n;
  for (int64_t g = 0; g < count; ++g) {
    int64_t left = 2 * n, right = -n, low = 2 * n, high = -n;
    for (int64_t k = starts[g]; k < starts[g + 1]; ++k) {
      left = xs[k] < left ? xs[k] : left, right = xs[k] > right ? xs[k] : right;
      low = ys[k] < low ? ys[k] : low, high = ys[k] > high ? ys[k] : high;
    }
    Box b = boxes[g] = box_around(n, left, right, low, high);
    boxes[g].grain = g;
    for (int64_t k = starts[g]; k < starts[g + 1]; ++k)
      b.now[AT(b, xs[k] - left + MARGIN, ys[k] - low + MARGIN)] = values[k];
  }
  qsort(boxes, count, sizeof *boxes, by_height); /* so that the rows of `sums` stay in the cache */
  for (int64_t done = 0; done < steps; ++done) {
    if (done % every == 0) {
      for (int64_t g = 0; g < count; ++g)
        boxes[g] = refitted(n, boxes[g], numbers[1]);
      recount(n, count, boxes, sums, fresh);
    }
    step(n, count, boxes, numbers[0], sums, fresh);
    double *last = sums;
    sums = fresh, fresh = last;
  }
  for (int64_t g = 0; g < count; ++g) {
    Box b = boxes[g];
    for (int64_t j = 0; j < b.h; ++j)
      for (int64_t i = 0; i < b.w; ++i) {
        double eta = b.now[AT(b, i, j)];
        sizes[b.grain] += eta * eta / sums[ROW * ((b.y + j) % n) + b.x + i];
      }
    free(b.now), free(b.next);
  }
  free(boxes), free(work);
}
