// The native engine: a C interface to the fused SIMD kernels. It knows neither torch nor LAMMPS.
//
// "Real" below is the model's precision, float or double. No function throws. One that fails
// returns null or a non-zero status, and ictp_last_error() says why.
#ifndef ICTP_KERNELS_H
#define ICTP_KERNELS_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ICTP_API __attribute__((visibility("default")))

// Raise it with any change to a record or a function, here or in ictp_device.h.
enum { ICTP_KERNELS_VERSION = 2 };

enum { ICTP_OK = 0, ICTP_FAILED = 1, ICTP_NO_KERNEL = 2 };
enum { ICTP_FLOAT32 = 0, ICTP_FLOAT64 = 1, ICTP_INT64 = 2 };
enum { ICTP_SIMD_BASELINE = 0, ICTP_SIMD_AVX2 = 1, ICTP_SIMD_AVX512 = 2 };

// One contiguous, row-major table of a model, under its name in the .pt file.
typedef struct {
  const char* name;
  void* data;
  int32_t type;  // ICTP_FLOAT32, ICTP_FLOAT64 or ICTP_INT64
  int32_t dimensions;
  const int64_t* shape;
} ictp_table;

// Atoms [0, centres) are evaluated. Atoms [centres, atoms) are ghosts, which only send.
typedef struct {
  int64_t centres;
  int64_t atoms;
  const int32_t* elements;  // [atoms] index into the model's elements
  const int64_t* offsets;   // [centres + 1] the edges of centre i are offsets[i]..offsets[i + 1]
  const int32_t* senders;   // [edges]
  const void* vectors;      // [edges][3] Real, sender minus centre, Å
} ictp_graph;

// The exchange of features with ghosts, in two halves between which the interior is evaluated.
// Forward, owners' rows are copied to their ghosts. In reverse, ghosts' rows are added to their
// owners. `rows` is [atoms][width] Real. The calls run on the calling thread, once for each layer
// after the first, also without any atom, and return 0 on success.
//
// The centres below `boundary` must include all that have a ghost for a neighbour, and all that are
// sent. From a start to its finish the ghosts' rows belong to the caller. A forward start may read
// the boundary's rows, and a reverse finish may add to them. `progress` is called often in between,
// and may be null.
typedef struct {
  void* context;
  int64_t boundary;
  int (*start_forward)(void* context, void* rows, int64_t width);
  int (*finish_forward)(void* context, void* rows, int64_t width);
  int (*start_reverse)(void* context, void* rows, int64_t width);
  int (*finish_reverse)(void* context, void* rows, int64_t width);
  void (*progress)(void* context);
} ictp_exchange;

// A model and its working memory. One thread may use it at a time.
typedef struct ictp_model ictp_model;

// The ICTP_KERNELS_VERSION of the library. A caller that was written for another must not use it.
ICTP_API int ictp_kernels_version(void);

// Why the calling thread's last call failed, in words and as a status.
ICTP_API const char* ictp_last_error(void);
ICTP_API int ictp_last_status(void);

// The best level of this CPU, capped by ICTP_SIMD=baseline|avx2|avx512. -1 for another value.
// The layout of halo rows depends on the level, so all ranks must use the same one.
ICTP_API int ictp_simd_level(void);
ICTP_API const char* ictp_simd_name(int level);

// Checks the tables and copies them. The status ICTP_NO_KERNEL means that the kernels do not cover
// a model of this shape, and ICTP_FAILED that the tables do not fit together.
ICTP_API ictp_model* ictp_model_create(const ictp_table* tables, int64_t count, int simd_level);
ICTP_API void ictp_model_destroy(ictp_model* model);

// Takes new values for tables of unchanged shapes, and keeps the working memory.
ICTP_API int ictp_model_update(ictp_model* model, const ictp_table* tables, int64_t count);

// Reals in a halo row; 0 for a model of one layer.
ICTP_API int64_t ictp_halo_width(const ictp_model* model);

// Bytes of working memory held now.
ICTP_API int64_t ictp_memory_usage(const ictp_model* model);

// Makes glibc keep 66 MB of freed memory for reuse. Edge arrays and the torch engine's workspace
// are then not faulted in again at every use.
ICTP_API void ictp_keep_freed_memory(void);

// Calls work(context, part) for each of `parts`, on as many threads if the machine has cores to
// spare. The caller does part 0. `work` must neither throw nor call this function.
typedef void (*ictp_work)(void* context, int64_t part);
ICTP_API void ictp_in_parallel(int64_t parts, ictp_work work, void* context);

// One layer of a graph's centres, forward only, on features that the caller keeps. After a local
// change, that gives new energies for the price of the atoms that feel it. Any atom of the graph
// may send, so a caller can put a few centres before all of its atoms. Rows are as wide as
// ictp_feature_widths says, and their arrays begin at multiples of 64 bytes.
typedef struct {
  int64_t layer;
  const void* sent;             // [atoms][sent width]; unused by layer 0, as are the next two
  const void* kept;             // [centres][kept width]
  const double* readouts;       // [centres] what the layer below left in the result's energies
  void *next_sent, *next_kept;  // [centres][those widths of the next layer]; unused by the last
} ictp_layer_step;

// The Reals in an atom's rows of the features that enter a layer.
ICTP_API int ictp_feature_widths(const ictp_model* model, int64_t layer, int64_t* sent,
                                 int64_t* kept);

// What to evaluate. Start a request and its result from zeros, which ask for nothing special.
typedef struct {
  const ictp_graph* graph;
  const ictp_exchange* exchange;  // null without ghosts
  int64_t threads;                // 0 is one thread
  int64_t energies_only;          // skips the backward pass; the same on all ranks
  const ictp_layer_step* step;    // or null for all layers. It gives the result's energies only
} ictp_request;

// The arrays that a request fills. A model whose tables hold no grade has descriptors only.
typedef struct {
  double* energies;      // [centres] eV, element energies included
  void* edge_gradients;  // [edges][3] Real, the derivative of the total energy by each edge vector
  double* grades;        // [centres] extrapolation grades; or null
  void* descriptors;     // [centres][layers][(latent) channels] Real, which give those; or null
  // [3][edges][3] Real, or null; the same on all ranks. For each axis, the moment of each edge's
  // gradient about its centre, which ictp_schedule.h explains. Halo rows are then 4 times as wide.
  void* edge_moments;
} ictp_result;

// Evaluates a graph.
ICTP_API int ictp_compute(ictp_model* model, const ictp_request* request,
                          const ictp_result* result);

// The derivatives of  S = energy_weights . energies + gradient_weights . edge_gradients,  which is
// what training needs. Writes dS/dvectors [edges][3] Real unless that is null, which is faster, and
// dS/dtable into each of `table_gradients`, which bear the names and shapes of learned tables. No
// ghosts.
ICTP_API int ictp_differentiate(ictp_model* model, const ictp_graph* graph, int threads,
                                const double* energy_weights, const void* gradient_weights,
                                void* vector_gradients, const ictp_table* table_gradients,
                                int64_t count);

// A neighbour list with a skin, as a caller without ghosts keeps it between steps.
typedef struct {
  int64_t atoms;
  const int64_t* offsets;  // [atoms + 1]
  const int32_t* senders;  // [pairs]
  const int32_t* shifts;   // [pairs][3] in cell vectors
} ictp_pairs;

// Writes the pairs within the cutoff as the arrays of a graph, which must have room for all pairs.
// `positions` is [atoms][3], `cell` has a vector in each row, and `type` is that of `vectors`.
ICTP_API void ictp_select_edges(const ictp_pairs* pairs, const double* positions,
                                const double* cell, double cutoff, int32_t type, int64_t* offsets,
                                int32_t* senders, void* vectors);

// A graph whose centres are those of some structures, one after the other. No edge joins two of
// them, so each thread takes whole structures.
typedef struct {
  const ictp_graph* graph;
  int64_t count;
  const int64_t* centres;  // [count] of each structure
  int64_t threads;
  int32_t type;  // of the graph's vectors, and of all else that belongs to an edge
} ictp_structures;

// Writes forces [atoms][3] and symmetric virials [count][6], in the order xx, yy, zz, yz, xz, xy.
// `atom_virials` is [atoms][6] or null.
ICTP_API void ictp_assemble(const ictp_structures* structures, const void* edge_gradients,
                            double* forces, double* virials, double* atom_virials);

// Its transpose: from the gradients of a loss by the forces [atoms][3] and by the virials
// [count][3][3], to that by the edge gradients.
ICTP_API void ictp_assemble_backward(const ictp_structures* structures, const double* by_forces,
                                     const double* by_virials, void* by_edge_gradients);

#ifdef __cplusplus
}
#endif
#endif
