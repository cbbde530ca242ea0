/* A sparse product in sliced ELL layout: the entries of 8 rows are interleaved, and short rows are
   padded with zeros. Rows of 4 to 14 entries leave CSR waiting on one chain of additions and on a
   loop end that it cannot predict; here 8 chains run at once.

   A large product is limited by memory traffic. So columns count from the slice's first row, and a
   slice that repeats the one before it, as most do on a grid, shares its storage. */
#include <math.h>
#include <stdint.h>

enum { LANES = 8 };
static const double SAME = 1e-12; /* relative; rounding in the coordinates causes this much */

/* Where each slice begins and ends in `columns` and `values`. */
typedef struct { int64_t begin, end; } Span;

/* y = (off-diagonal part) x + diagonal * x */
void multiply(int64_t rows, const Span *span, const int32_t *columns, const double *values,
              const double *diagonal, const double *restrict x, double *restrict y)
{
  for (; rows > 0; rows -= LANES, ++span, diagonal += LANES, x += LANES, y += LANES) {
    double sums[LANES] = {0};
    for (int64_t k = span->begin; k < span->end; k += LANES)
#pragma GCC unroll 8
      for (int lane = 0; lane < LANES; ++lane)
        sums[lane] += values[k + lane] * x[columns[k + lane]];
#pragma GCC unroll 8
    for (int lane = 0; lane < LANES; ++lane)
      if (lane < rows)
        y[lane] = sums[lane] + diagonal[lane] * x[lane];
  }
}

static int repeats(Span a, Span b, const int32_t *columns, const double *values)
{
  if (a.end - a.begin != b.end - b.begin)
    return 0;
  for (int64_t i = a.begin, j = b.begin; i < a.end; ++i, ++j)
    if (columns[i] != columns[j] || fabs(values[i] - values[j]) > SAME * fabs(values[i]))
      return 0;
  return 1;
}

/* Moves CSR rows into slices, but for the diagonal and the columns of other ranks. `widths` has
   the longest row of each slice. Returns how much of `columns` and `values` is in use. */
int64_t fill(int64_t rows, const int64_t *row_starts, const int64_t *row_columns,
             const double *row_values, const int64_t *widths, Span *span, int32_t *columns,
             double *values)
{
  int64_t used = 0;
  for (int64_t first = 0; first < rows; first += LANES, ++span, ++widths) {
    *span = (Span){used, used + LANES * *widths};
    for (int64_t k = span->begin; k < span->end; ++k)
      columns[k] = 0, values[k] = 0;
    for (int64_t row = first; row < first + LANES && row < rows; ++row) {
      int64_t k = span->begin + row - first;
      for (int64_t entry = row_starts[row]; entry < row_starts[row + 1]; ++entry) {
        int64_t column = row_columns[entry];
        if (column != row && column >= 0 && column < rows) {
          columns[k] = (int32_t)(column - first);
          values[k] = row_values[entry];
          k += LANES;
        }
      }
    }
    if (first && repeats(span[-1], *span, columns, values))
      *span = span[-1];
    else
      used = span->end;
  }
  return used;
}
