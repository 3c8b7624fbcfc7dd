"""A process that compiles kernels into the cache for its parent.

It reads pickles of (module, name, signature), and answers each with one byte.
"""

import importlib
import pickle
import sys

if __name__ == "__main__":
    while True:
        try:
            module, name, signature = pickle.load(sys.stdin.buffer)
        except EOFError:
            break
        getattr(importlib.import_module(module), name).compile(signature)
        sys.stdout.buffer.write(b".")
        sys.stdout.buffer.flush()
