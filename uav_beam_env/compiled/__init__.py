"""What the kernels stand on: compilation, SIMD lanes, keyed random draws and threads."""
