/* A sparse product in sliced ELL layout: the entries of 8 rows are interleaved, and short rows are
   padded with zeros. Rows of 4 to 14 entries leave CSR waiting on one chain of additions and on a
   loop end that it cannot predict; here 8 chains run at once.

   A large product is limited by memory traffic. So columns count from the slice's first row, and a
   slice that repeats the one before it, as most do on a grid, shares its storage. */
#include <math.h>
#include <stdint.h>

enum { LANES = 8 };
static const double SAME = 1e-12; /* relative; rounding in the coordinates causes this much */

/* Where a slice begins and ends in `columns` and `values`. In a straight one, neighbouring rows
   have neighbouring columns, so x can be loaded as vectors. */
typedef struct { int64_t begin, end, straight; } Span;

/* Half a slice, at any address. */
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define LOAD(address) (*(const Four *)(address))
#define GATHER(x, c) ((Four){(x)[(c)[0]], (x)[(c)[1]], (x)[(c)[2]], (x)[(c)[3]]})

typedef struct { Four low, high; } Slice;

__attribute__((always_inline))
static inline Slice slice_product(const Span *span, const int32_t *columns, const double *values,
                                  const double *x)
{
  Four low = {0}, high = {0};
  if (span->straight)
    for (int64_t k = span->begin; k < span->end; k += LANES) {
      low += LOAD(values + k) * LOAD(x + columns[k]);
      high += LOAD(values + k + 4) * LOAD(x + columns[k] + 4);
    }
  else
    for (int64_t k = span->begin; k < span->end; k += LANES) {
      low += LOAD(values + k) * GATHER(x, columns + k);
      high += LOAD(values + k + 4) * GATHER(x, columns + k + 4);
    }
  return (Slice){low, high};
}

/* y = (off-diagonal part) x + diagonal * x. Slices that share their columns may still have values of
   their own, each after those of the one before. */
void multiply_any(int64_t rows, const Span *span, const int32_t *columns, const double *values,
                  int64_t has_own_values, const double *diagonal, const double *restrict x,
                  double *restrict y)
{
  for (int64_t used = 0; rows > 0; rows -= LANES, ++span, diagonal += LANES, x += LANES, y += LANES) {
    Slice part = slice_product(span, columns, values + (has_own_values ? used - span->begin : 0), x);
    used += span->end - span->begin;
    Four low = part.low, high = part.high;
    if (rows >= LANES) {
      *(Four *)y = low + LOAD(diagonal) * LOAD(x);
      *(Four *)(y + 4) = high + LOAD(diagonal + 4) * LOAD(x + 4);
    } else {
      double sums[LANES] = {low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]};
      for (int lane = 0; lane < rows; ++lane)
        y[lane] = sums[lane] + diagonal[lane] * x[lane];
    }
  }
}

void multiply(int64_t rows, const Span *span, const int32_t *columns, const double *values,
              const double *diagonal, const double *x, double *y)
{
  multiply_any(rows, span, columns, values, 0, diagonal, x, y);
}

static int is_straight(Span span, const int32_t *columns)
{
  int found = 1;
  for (int64_t k = span.begin; k < span.end; k += LANES)
    for (int lane = 0; lane < LANES; ++lane)
      found &= columns[k + lane] == columns[k] + lane;
  return found;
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

/* Marks a slice that is filled in, or lets it share the one before. Returns the end of all in use. */
static int64_t closed(Span *span, int has_neighbour, const int32_t *columns, const double *values)
{
  span->straight = is_straight(*span, columns);
  if (has_neighbour && repeats(span[-1], *span, columns, values))
    *span = span[-1];
  return span->end;
}

/* Moves CSR rows into slices, but for the diagonal and the columns of other ranks. `widths` has
   the longest row of each slice. Returns how much of `columns` and `values` is in use. */
int64_t fill(int64_t rows, int64_t may_share, const int64_t *row_starts, const int64_t *row_columns,
             const double *row_values, const int64_t *widths, Span *span, int32_t *columns,
             double *values)
{
  int64_t used = 0;
  for (int64_t first = 0; first < rows; first += LANES, ++span, ++widths) {
    *span = (Span){used, used + LANES * *widths, 1};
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
    used = closed(span, may_share && first > 0, columns, values);
  }
  return used;
}
