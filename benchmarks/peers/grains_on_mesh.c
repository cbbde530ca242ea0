/* Forward Euler for grains on any mesh, with a width of 4 and M = σ = 1. Each grain lists the nodes
   where it is above the cut, and some rings around them. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { RINGS = 3 };

/* The rows of −K / m. */
typedef struct {
  int64_t nodes;
  const int64_t *starts;
  const int32_t *columns;
  const double *weights, *mass;
} Mesh;

/* Place 0 stands for every node that is not listed. */
typedef struct { int64_t size; int32_t *nodes, *links; double *now, *next; } Grain;

/* `places` is zero before and after. */
static Grain listed(const Mesh *mesh, int64_t count, const int32_t *nodes, const double *values,
                    double cut, int32_t *places, int32_t *queue)
{
  int64_t size = 1, edges = 0;
  for (int64_t k = 0; k < count; ++k)
    if (values[k] > cut)
      queue[size] = nodes[k], places[nodes[k]] = size, ++size;
  for (int64_t ring = 0, k = 1; ring < RINGS; ++ring)
    for (int64_t end = size; k < end; ++k)
      for (int64_t e = mesh->starts[queue[k]]; e < mesh->starts[queue[k] + 1]; ++e)
        if (!places[mesh->columns[e]])
          queue[size] = mesh->columns[e], places[mesh->columns[e]] = size, ++size;
  for (int64_t k = 1; k < size; ++k)
    edges += mesh->starts[queue[k] + 1] - mesh->starts[queue[k]];
  Grain g = {size, memcpy(malloc(size * 4), queue, size * 4), malloc(edges * 4 + 4),
             calloc(size, sizeof(double)), calloc(size, sizeof(double))};
  for (int64_t k = 0; k < count; ++k)
    g.now[places[nodes[k]]] = values[k];
  g.now[0] = 0;
  for (int64_t k = 1, at = 0; k < size; ++k)
    for (int64_t e = mesh->starts[queue[k]]; e < mesh->starts[queue[k] + 1]; ++e)
      g.links[at++] = places[mesh->columns[e]];
  for (int64_t k = 1; k < size; ++k)
    places[queue[k]] = 0;
  return g;
}

static void forget(Grain g) { free(g.nodes), free(g.links), free(g.now), free(g.next); }

/* `sums` has Σ η², and `fresh` gets the next. */
static void step(const Mesh *mesh, int64_t count, Grain *grains, double tau, const double *sums,
                 double *restrict fresh)
{
  memset(fresh, 0, mesh->nodes * sizeof *fresh);
  for (Grain *g = grains; g < grains + count; ++g) {
    const int32_t *link = g->links;
    double *u = g->now, *restrict to = g->next;
    for (int64_t k = 1; k < g->size; ++k) {
      int32_t n = g->nodes[k];
      double rate = u[k] * (0.5 + u[k] * u[k] - 1.5 * sums[n]);
      for (int64_t e = mesh->starts[n]; e < mesh->starts[n + 1]; ++e)
        rate += mesh->weights[e] * u[*link++];
      to[k] = u[k] + tau * rate, fresh[n] += to[k] * to[k];
    }
    g->now = to, g->next = u;
  }
}

/* The entries of grain g are starts[g]:starts[g + 1]. `numbers` has τ and the cut. The nodes are
   listed anew after `every` steps. */
void run(const Mesh *mesh, int64_t count, const int64_t *starts, const int32_t *nodes,
         const double *values, const double *numbers, int64_t steps, int64_t every, double *sizes)
{
  Grain *grains = malloc(count * sizeof *grains);
  int32_t *places = calloc(2 * mesh->nodes + 1, sizeof *places), *queue = places + mesh->nodes;
  double *work = calloc(2 * mesh->nodes, sizeof *work), *sums = work, *fresh = work + mesh->nodes;
  for (int64_t g = 0; g < count; ++g)
    grains[g] = listed(mesh, starts[g + 1] - starts[g], nodes + starts[g], values + starts[g],
                       numbers[1], places, queue);
  for (int64_t done = -1; done < steps; ++done) {
    for (int64_t g = 0; done > 0 && done % every == 0 && g < count; ++g) {
      Grain old = grains[g];
      grains[g] = listed(mesh, old.size - 1, old.nodes + 1, old.now + 1, numbers[1], places, queue);
      forget(old);
    }
    step(mesh, count, grains, done < 0 ? 0 : numbers[0], sums, fresh);
    double *last = sums;
    sums = fresh, fresh = last;
  }
  for (int64_t g = 0; g < count; forget(grains[g++]))
    for (int64_t k = 1; k < grains[g].size; ++k) {
      int32_t n = grains[g].nodes[k];
      sizes[g] += mesh->mass[n] * grains[g].now[k] * grains[g].now[k] / sums[n];
    }
  free(grains), free(places), free(work);
}
