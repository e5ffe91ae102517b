"""Each group as a mixture of normals, after Hastie and Tibshirani (1996): its parameters, a start, and EM's steps."""
