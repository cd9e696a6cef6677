// For a batch: the grid is (rows, blocks), and the loops and sums of block.cuh are over one row's blocks.
//
// Include this first. A row's blocks must not depend on the number of rows, or its sums would.
#define GRID_ROW i64(blockIdx.x)
#define OWN_BLOCK int(blockIdx.y)
#define BLOCK_COUNT int(gridDim.y)
#include "block.cuh"
