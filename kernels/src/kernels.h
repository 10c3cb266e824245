// The boundary between the driver, which is compiled once, and the SIMD kernels, which are compiled
// for each instruction set.
//
// Channels are padded to whole chunks of `lanes`. Features are laid out as
// [atom][chunk][component][part][lane]. A plain number has one part. A dual number, which training
// uses, has two: its value and its tangent. Parameters are always plain.
#pragma once

#include <cstdint>

namespace ictp {

constexpr int kHighestRank = 4;
constexpr int kElements = -1;  // the input rank of the first layer, whose senders have no features

// value + ε tangent. Outside training the tangent is zero.
struct Number {
  double value, tangent;
};

// The edges of one centre.
template <class Real>
struct ConvolutionTask {
  int64_t edges;
  const int32_t* senders;
  const int32_t* coming;  // the senders of a little later, whose rows are worth fetching
  const Real* vectors;
  const Real* tangents;     // of the vectors; dual only
  const int32_t* elements;  // of all atoms
  const Real* fade;         // [sender's element]
  Real widest_fade;
  Real intervals_per_length;
  int intervals;
  int chunks;
  const Real* spline;         // [sender's element, in the first layer][chunk][knot][path][lane]
  int32_t spline_of_element;  // its vectors for each sender's element; 0 if all share it
  const Real* sent;           // the features of all atoms
  Real* result;  // written by the forward pass; its gradient is read by the backward pass
  Real* scratch;

  // The backward pass adds to these.
  Real* sent_gradients;        // of all atoms
  Real* const* gradient_rows;  // or, unless this is null, a row for each edge
  Real* edge_gradients;        // for dual numbers their tangents, or null
  Real* spline_gradient;       // dual only
};

// The core energies of one centre's pairs, half of which are its own.
template <class Real>
struct CoreTask {
  int64_t edges;
  const int32_t* senders;
  const Real* vectors;
  const Real* tangents;     // of the vectors; dual only
  const int32_t* elements;  // of all atoms; null if there is only one
  const Real* table;        // [sender's element][knot]
  Real reach;               // beyond it the table is zero
  Real intervals_per_length;
  int intervals;
  Number weight;         // of the energy
  Real* edge_gradients;  // overwritten, for dual numbers by their tangents; or null
};

// Σ output × silu(hidden) for some atoms.
template <class Real>
struct ActivationTask {
  int atoms, chunks;
  const Real* output;
  Real* hidden;  // replaced by the sum's gradient
  Real* values;  // silu(hidden); dual only
  Number* sums;
};

// Some components of the same rank, in each chunk of each atom.
template <class Real>
struct Rows {
  Real* data;
  int64_t components;       // in all chunks of one atom
  const int32_t* segments;  // where each run of 2l + 1 components starts
  int segment_count;
};

constexpr int kMostAtoms = 63;  // in one dense task

template <class Real>
struct DenseTask {
  int atoms;
  const int32_t* chosen;  // the atoms' numbers; null for the first `atoms`
  int width;              // 2l + 1
  Rows<Real> input, output;
  Real* weights;  // [output segment][input segment][input lane][output lane]
  bool add;
};

// A row of a product program: slot = Σ coefficient × left × right over the terms up to `end`.
struct ProgramRow {
  int32_t slot, end;
};

template <class Real>
struct ProgramTerm {
  int32_t left, right;
  Real coefficient;
};

constexpr int kProductGroup = 4;  // chunks that run through a program side by side

// The gradient of slot s is slot `slots + s`.
template <class Real>
struct ProductTask {
  const ProgramRow* rows;
  int64_t row_count;
  const ProgramTerm<Real>* terms;
  int inputs, paths, outputs, slots;
  int atoms, chunks;
  const int32_t* elements;
  const Real* weights;    // [element][chunk][path][lane]
  Real* weight_gradient;  // dual only
  Real* two_body;         // the backward pass replaces them by their gradient
  Real* messages;         // the backward pass reads their gradient
  Real* scratch;          // 2 × slots × kProductGroup vectors
};

struct CompiledTerm {
  int16_t result, left, right;
  double coefficient;
};

// Code for one product program, which may replace the interpreter if a model's terms are these.
template <class Real>
struct CompiledProduct {
  int inputs, paths, outputs;
  const CompiledTerm* terms;
  int term_count;
  void (*forward)(const ProductTask<Real>&);
  void (*backward)(const ProductTask<Real>&);
};

constexpr int kCompiledProducts = 7;

template <class Real>
struct Kernels {
  struct Convolution {
    void (*forward)(const ConvolutionTask<Real>&);
    void (*backward)(const ConvolutionTask<Real>&);
    int scratch, scratch_per_chunk;  // vectors
  };
  int lanes;
  int parts;
  Convolution convolution[kHighestRank + 1][kHighestRank + 2];  // [max rank][input rank + 1]
  void (*dense)(const DenseTask<Real>&);
  // Adds the tangent of input ⊗ output to `weights`, where `output` holds a gradient.
  void (*dense_gradient)(const DenseTask<Real>&);
  void (*product_forward)(const ProductTask<Real>&);
  void (*product_backward)(const ProductTask<Real>&);
  void (*activate)(const ActivationTask<Real>&);
  Number (*core)(const CoreTask<Real>&);
  CompiledProduct<Real> compiled_products[kCompiledProducts];  // those not compiled are zero
};

// Defined in simd/level.cpp, for each level that the build holds.
template <class Real, int level, bool dual>
const Kernels<Real>& kernels();

}  // namespace ictp
