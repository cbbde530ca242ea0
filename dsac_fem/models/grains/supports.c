/* Where each grain lives. A pair is a grain at a node; pairs are listed by node, then by grain. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* K's edges. Columns from `nodes` on are ghosts: nodes of other ranks. */
typedef struct {
  int64_t nodes, ghosts;
  const int64_t *starts;
  const int32_t *columns;
  const int16_t *costs; /* of leaving each node */
} Graph;

typedef struct { int32_t node, grain, budget; } Entry;

/* The pairs whose value is above `cut`, with that budget. Those above 0 get a budget of 0 if
   `keeps_tails` is set. Returns their number. */
int64_t cores(int64_t nodes, const int64_t *starts, const int32_t *grains, const double *values,
              const double *cut, int64_t budget, int64_t keeps_tails, Entry *out)
{
  int64_t count = 0;
  for (int64_t n = 0; n < nodes; ++n)
    for (int64_t p = starts[n]; p < starts[n + 1]; ++p)
      if (values[p] > *cut || (keeps_tails && values[p] > 0))
        out[count++] = (Entry){n, grains[p], values[p] > *cut ? budget : 0};
  return count;
}

/* From the seeds, each grain goes on along edges for as long as it has a positive budget. Returns
   the number of entries in `out`, or -1 if `room` is too little, or -2 if memory is. */
int64_t spread(const Graph *graph, int64_t grains, int64_t count, const Entry *seeds, int64_t room,
               Entry *out)
{
  int64_t size = graph->nodes + graph->ghosts, used = 0, ring = graph->nodes + 1;
  int64_t *ends = calloc(grains + 1, sizeof *ends);
  Entry *sorted = malloc((count + 1) * sizeof *sorted);
  int64_t *place = malloc((size + 1) * sizeof *place); /* in `out`; an earlier grain's is stale */
  int32_t *queue = malloc(ring * sizeof *queue);
  char *waits = calloc(size + 1, 1);
  if (!ends || !sorted || !place || !queue || !waits) {
    used = -2;
    goto done;
  }
  memset(place, -1, size * sizeof *place);
  for (int64_t k = 0; k < count; ++k)
    ++ends[seeds[k].grain + 1];
  for (int64_t g = 0; g < grains; ++g)
    ends[g + 1] += ends[g];
  for (int64_t k = 0; k < count; ++k)
    sorted[ends[seeds[k].grain]++] = seeds[k];

#define OFFER(n, left)                                                                             \
  do {                                                                                             \
    if (place[n] < first) {                                                                        \
      if (used == room) {                                                                          \
        used = -1;                                                                                 \
        goto done;                                                                                 \
      }                                                                                            \
      place[n] = used++;                                                                           \
    } else if (out[place[n]].budget >= (left))                                                     \
      break;                                                                                       \
    out[place[n]] = (Entry){n, grain, left};                                                       \
    if ((left) > 0 && (n) < graph->nodes && !waits[n]) {                                           \
      waits[queue[tail] = n] = 1;                                                                  \
      tail = tail + 1 == ring ? 0 : tail + 1;                                                      \
    }                                                                                              \
  } while (0)

  for (int64_t k = 0; k < count;) {
    int64_t first = used, head = 0, tail = 0;
    int32_t grain = sorted[k].grain;
    for (; k < ends[grain]; ++k)
      OFFER(sorted[k].node, sorted[k].budget);
    while (head != tail) {
      int32_t node = queue[head], left = out[place[node]].budget - graph->costs[node];
      head = head + 1 == ring ? 0 : head + 1;
      waits[node] = 0;
      for (int64_t e = graph->starts[node]; e < graph->starts[node + 1]; ++e)
        OFFER(graph->columns[e], left);
    }
  }
done:
  free(ends), free(sorted), free(place), free(queue), free(waits);
  return used;
}

/* Lists the entries of this rank's nodes as pairs, each once and with its greatest budget. `starts`
   must be zero, and have two more places than there are nodes. Returns the number of pairs. */
int64_t list(int64_t nodes, int64_t count, const Entry *entries, int64_t *starts, int32_t *grains,
             int16_t *budgets)
{
  for (int64_t k = 0; k < count; ++k)
    if (entries[k].node < nodes)
      ++starts[entries[k].node + 2];
  for (int64_t n = 0; n < nodes; ++n)
    starts[n + 2] += starts[n + 1];
  for (int64_t k = 0; k < count; ++k)
    if (entries[k].node < nodes) {
      int64_t p = starts[entries[k].node + 1]++;
      grains[p] = entries[k].grain, budgets[p] = entries[k].budget;
    }
  int64_t used = 0;
  for (int64_t n = 0, p = 0; n < nodes; starts[++n] = used)
    for (int64_t first = used, end = starts[n + 1]; p < end; ++p) {
      int32_t grain = grains[p];
      int16_t budget = budgets[p];
      int64_t at = used;
      while (at > first && grains[at - 1] > grain)
        --at;
      if (at > first && grains[at - 1] == grain) {
        budgets[at - 1] = budget > budgets[at - 1] ? budget : budgets[at - 1];
        continue;
      }
      for (int64_t q = used++; q > at; --q)
        grains[q] = grains[q - 1], budgets[q] = budgets[q - 1];
      grains[at] = grain, budgets[at] = budget;
    }
  return used;
}

/* Copies `depth` arrays from one list of pairs to another. What the first lacks is left as it is. */
void move(int64_t nodes, const int64_t *old_starts, const int32_t *old_grains,
          const int64_t *starts, const int32_t *grains, int64_t depth, const double *const *from,
          double *const *to)
{
  for (int64_t n = 0; n < nodes; ++n)
    for (int64_t p = starts[n], q = old_starts[n]; p < starts[n + 1] && q < old_starts[n + 1];) {
      int32_t ours = grains[p], theirs = old_grains[q];
      if (ours == theirs)
        for (int64_t k = 0; k < depth; ++k)
          to[k][p] = from[k][q];
      p += ours <= theirs, q += theirs <= ours;
    }
}

/* For each pair and each edge of its node, the same grain's pair at the other end, or else the
   number of all pairs. `starts` and `grains` go on over the ghosts. */
void link_up(const Graph *graph, const int64_t *starts, const int32_t *grains, int32_t *links)
{
  int32_t none = starts[graph->nodes + graph->ghosts];
  for (int64_t n = 0; n < graph->nodes; ++n) {
    int64_t degree = graph->starts[n + 1] - graph->starts[n];
    for (int64_t e = 0; e < degree; ++e) {
      int32_t other = graph->columns[graph->starts[n] + e];
      int64_t q = starts[other], end = starts[other + 1];
      for (int64_t p = starts[n]; p < starts[n + 1]; ++p) {
        while (q < end && grains[q] < grains[p])
          ++q;
        links[(p - starts[n]) * degree + e] = q < end && grains[q] == grains[p] ? q : none;
      }
    }
    links += degree * (starts[n + 1] - starts[n]);
  }
}

/* Numbers the couples of grains that share a node. For each node, `numbers` gets those of its pairs
   p > q, by p and then q. `room` is a power of two. Returns how many `couples` there are, or -1 if
   `room` is too little, or -2 if memory is. */
int64_t meet(int64_t nodes, const int64_t *starts, const int32_t *grains, int32_t *numbers,
             int64_t room, int32_t (*couples)[2])
{
  int32_t *slots = calloc(2 * room, sizeof *slots), count = 0; /* a number plus one */
  if (!slots)
    return -2;
  for (int64_t n = 0; n < nodes; ++n)
    for (int64_t p = starts[n] + 1; p < starts[n + 1]; ++p)
      for (int64_t q = starts[n]; q < p; ++q) {
        int32_t i = grains[q], j = grains[p], k;
        uint64_t at = ((uint64_t)i << 32 | j) * 0x9E3779B97F4A7C15u >> 24;
        while ((k = slots[at &= 2 * room - 1]) && (couples[k - 1][0] != i || couples[k - 1][1] != j))
          ++at;
        if (!k) {
          if (count == room)
            return free(slots), -1;
          couples[count][0] = i, couples[count][1] = j;
          k = slots[at] = ++count;
        }
        *numbers++ = k - 1;
      }
  return free(slots), count;
}
