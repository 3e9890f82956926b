"""Support that has nothing to do with statistics.

- `validation`: checks of counts, ranges and choices, with the limit on each count.
- `kernels`: compiling a JAX function for the CPU, and releasing compiled code.
- `devices`: the device in use, and `jit` in full precision. `timing`: time apart from compiling.
- `compilation_cache` and `cache_folder`: keeping compiled code between processes.
- `forking`: refusing to compute in a forked process, where JAX would hang.
- `cluster`: running tasks on a Dask cluster.
- `ownership`: the rule that only our own unchanged output is ever replaced.
- `archive`: atomic writes, and the file format of saved fits and networks.
"""
