"""Writing LLVM assembly: values, memory and arrays."""
