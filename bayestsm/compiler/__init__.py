"""PyTensor graphs as bytecode, which takes milliseconds to write where Numba takes a minute."""
