"""`latentpath device`: every kernel on the CPU and on the default device, checked and timed.

- `parts`: each kernel's problem, its exact answer, and the error that it is allowed.
- `running`: running them on each device, and the record.
"""
