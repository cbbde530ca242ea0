/* What the C files of the grains share. The records are filled by graph.py and layout.py. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#if defined __AVX512F__
#define LANES 8
#elif defined __AVX__
#define LANES 4
#else
#define LANES 2
#endif

/* A neighbour from `nodes` on is a ghost, which another rank owns. */
typedef struct {
  int64_t nodes, ghosts;
  const int64_t *starts;
  const int32_t *neighbours;
  const double *weights, *mass; /* -K on each edge, and m */
} Graph;

/* The grains at each node and each ghost, in rising order. A grain at a node is an entry. */
typedef struct {
  int64_t *starts;
  int32_t *grains;
} Lists;

/* Where a list has that grain, or at least `count` if it lacks it. The lengths of lists are hard to
   predict, so eight entries are compared at once. The array must go on for that many. */
INLINE int64_t place_in(const int32_t *grains, int64_t count, int32_t grain)
{
  int64_t at = 0;
#ifdef __AVX2__
  __m256i hits = _mm256_cmpeq_epi32(_mm256_loadu_si256((const __m256i *)grains), _mm256_set1_epi32(grain));
  at = __builtin_ctz(_mm256_movemask_ps(_mm256_castsi256_ps(hits)) | 256);
  if (count <= 8)
    return at;
#endif
  while (at < count && grains[at] != grain)
    ++at;
  return at;
}

/* Up to LANES nodes that share no edge and list n grains each, which are swept side by side.
   The other fields say where its rows of LANES numbers begin in the arrays of the layout. */
typedef struct {
  int64_t n, degree, slot, edge, link, couple;
} Batch;

/* The slots of a grain that a neighbour does not list, and of one that fills a calm node. */
enum { ABSENT, WHOLE };

/* The share of a grain's stored energy that counts where it has the fraction p, and its slope. That
   slope is close to the profile's own, so that a moving front keeps its shape. */
#define SHARE(p) ((p) * (p) * (3 - 2 * (p) + (1 - (p)) * (1 - (p)) * (0.5 - (p))))
#define SHARE_SLOPE(p) ((p) * (1 - (p)) * (7 - 5 * (p) * (1 - (p))))
