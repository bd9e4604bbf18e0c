"""Channel files: lists of paths, matrices and ray traces."""
