"""A model whose entries are ratios of polynomials: reading it, checking it, and solving its policies."""
