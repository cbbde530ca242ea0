/* The record of layout.py. An array named `padded` goes on over the pairs of the ghosts, and ends
   with a zero for every pair that does not exist. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
  int64_t nodes;
  const int64_t *starts, *edge_starts;
  const int32_t *grains, *links;
  const double *weights, *mass; /* -K on each edge, and m */
  const int32_t *couples;       /* as `meet` numbers them; none if all are as couple 0 */
  const double *gamma, *ease;   /* of each couple; the second is its L over that of the model */
  const double *stored;         /* e of each grain, or none */
} Layout;
