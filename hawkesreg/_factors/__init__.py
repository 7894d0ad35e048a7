"""The factored fit: hstack(A) = U V' plus a sparse remainder. It knows only arrays."""
