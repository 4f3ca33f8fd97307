"""Scripts that measure speed and memory, which depend on the host; see docs/internals/performance.md."""
