"""Vectors of eight floats, for a kernel whose loops LLVM would not vectorise by itself.

An `emitted` function runs once, while its kernel is compiled, and each operator in it writes one instruction.
Its own loops are thus unrolled; `loop` and `when` write those that the kernel runs. LLVM fits the vectors to
any processor.

All this rests on Numba's internals. So other code reaches it only through `optional`, and has a plain way too.
"""

LANES = 8
