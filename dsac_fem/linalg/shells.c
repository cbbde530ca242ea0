/* PETSc's shell matrix and shell preconditioner, so that an iteration never enters Python.
   This follows sliced.c. PETSc's headers need not be installed, so its functions are passed in. */

typedef void *Object;
typedef int Error;
typedef Error Access(Object, void *);

static struct {
  Access *matrix_context, *preconditioner_context, *read, *end_read, *write, *end_write;
  Error (*multiply_add)(Object, Object, Object, Object);
} petsc;

void bind(void *const *functions) { __builtin_memcpy(&petsc, functions, sizeof petsc); }

typedef struct {
  int64_t rows;
  const Span *spans;
  const int32_t *columns;
  const double *values;
  int64_t has_own_values;
  const double *diagonal;
  Object coupling; /* the columns of other ranks, if there are any */
} Shell;

Error shell_multiply(Object matrix, Object in, Object out)
{
  const Shell *shell;
  double *x, *y;
  Error error;
  if ((error = petsc.matrix_context(matrix, &shell)) || (error = petsc.read(in, &x)) ||
      (error = petsc.write(out, &y)))
    return error;
  multiply_any(shell->rows, shell->spans, shell->columns, shell->values, shell->has_own_values,
               shell->diagonal, x, y);
  if ((error = petsc.end_read(in, &x)) || (error = petsc.end_write(out, &y)))
    return error;
  return shell->coupling ? petsc.multiply_add(shell->coupling, in, out, out) : 0;
}

/* PETSc's own Jacobi inverts the diagonal for every new matrix, which is a tenth of a short step. */
Error shell_jacobi(Object preconditioner, Object in, Object out)
{
  const Shell *shell;
  double *x, *y;
  Error error;
  if ((error = petsc.preconditioner_context(preconditioner, &shell)) ||
      (error = petsc.read(in, &x)) || (error = petsc.write(out, &y)))
    return error;
  const double *from = x, *diagonal = shell->diagonal;
  double *to = y;
  int64_t rows = shell->rows;
#pragma omp simd
  for (int64_t i = 0; i < rows; ++i)
    to[i] = from[i] / diagonal[i];
  return (error = petsc.end_read(in, &x)) ? error : petsc.end_write(out, &y);
}
